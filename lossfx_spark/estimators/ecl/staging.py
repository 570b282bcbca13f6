"""IFRS 9 stages, and the test for a significant increase in credit risk (SICR) since origination."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from lossfx_spark.config.loss import Staging
from lossfx_spark.estimators.ecl.behaviour import NO_BALANCE, UTILISATION
from lossfx_spark.estimators.ecl.collateral import unindexed_ltv, value_growth
from lossfx_spark.estimators.ecl.covariates import BURNOUT, CURRENT_LTV, INCENTIVE, LTV_BY_SIZE, PRICE_GROWTH
from lossfx_spark.estimators.ecl.inputs import IN_DEFAULT, feature_column, first_column
from lossfx_spark.estimators.ecl.pd_model import competing_risks
from lossfx_spark.estimators.ecl.projection import AccountBlock, Projection

FORESEEN_SHARE = 0.9
"""Of today's outlook, the share that a lender is taken to have foreseen a month ago. It compounds with age, so a loan
made this month was made in full knowledge of it, and one made years ago for an average economy."""
NO_SICR = "no significant increase in risk"
_FAR_FUTURE = np.array([10**6])


@dataclass(frozen=True)
class Risk:
    """Each account's chance of a default in the rest of its life, and in the next 12 months."""

    lifetime: np.ndarray
    year: np.ndarray

    @classmethod
    def of(cls, defaults: np.ndarray) -> Risk:
        return cls(defaults.sum(axis=1), defaults[:, :12].sum(axis=1))


def risk_at_origination(block: AccountBlock, projections: Mapping[str, Projection]) -> Risk | None:
    """What was expected, when each account was opened, for the months that are still to come."""
    if block.pool.hazards is None:
        return None
    event = block.pool.hazards.default
    foreseen = FORESEEN_SHARE ** np.maximum(block.accounts["age"].to_numpy(), 0)
    outlook = np.log(block.model.weighted({name: np.exp(np.asarray(each.news)) for name, each in projections.items()}))
    log_odds = block.own(event) + foreseen[:, None] * outlook + (1 - foreseen[:, None]) * _average_news(block)
    if event.behaviour:
        then = dict(block.today, days_past_due=block.today["days_past_due"] * 0)
        for name in block.model.behaviour:
            then[feature_column(name)] = block.numbers(first_column(name))
        for name in {UTILISATION, NO_BALANCE} & set(event.behaviour.scales):
            then[name] = foreseen * then[name] + (1 - foreseen) * event.behaviour.scales[name][0]
        log_odds = event.behaviour.adjust(log_odds, then)
    # Today's payoff hazard serves both sides, so that a longer life is not taken for a worse borrower.
    payoff = block.model.weighted({name: np.asarray(each.payoff_hazard) for name, each in projections.items()})
    return Risk.of(competing_risks(expit(log_odds), payoff, block.accounts["months_left"].to_numpy()).defaults)


def stages(accounts: pd.DataFrame, now: Risk, then: Risk | None, rule: Staging) -> pd.DataFrame:
    """`ifrs9_stage` and `stage_reason`. The first reason that holds is given."""
    late = accounts["days_past_due"].to_numpy()
    riskier = np.zeros(len(accounts), bool)
    if then is not None:
        riskier = _is_multiple(now.lifetime, then.lifetime, rule) | _is_multiple(now.year, then.year, rule)
        riskier &= now.lifetime >= then.lifetime + rule.pd_increase
    reasons = {
        "in default": (3, accounts["credit_status"].to_numpy() == IN_DEFAULT),
        f"{rule.impaired_days_past_due} days past due": (3, late >= rule.impaired_days_past_due),
        f"{rule.days_past_due} or more days past due": (2, late >= rule.days_past_due),
        "in forbearance": (2, accounts["forborne"].to_numpy() > 0),
        "on probation after a cure": (2, accounts["on_probation"].to_numpy() > 0),
        "PD has risen since origination": (2, riskier),
    }
    numbers, conditions = zip(*reasons.values(), strict=True)
    first = np.select(conditions, range(len(reasons)), len(reasons))
    labels = np.array([*reasons, NO_SICR], object)
    return pd.DataFrame({"ifrs9_stage": np.array([*numbers, 1])[first], "stage_reason": labels[first]}, accounts.index)


def _is_multiple(now: np.ndarray, then: np.ndarray, rule: Staging) -> np.ndarray:
    """Compared as cumulative hazards, since a PD above a half could never double."""
    return 1 - now <= np.maximum(1 - then, 0) ** rule.pd_ratio - 1e-12


def _average_news(block: AccountBlock) -> np.ndarray:
    """For an average vintage in the long-run economy, with prices growing at their long-run rate and rates unmoved."""
    assert block.pool.hazards is not None
    event, months, (scenario, path) = block.pool.hazards.default, block.months, next(iter(block.model.paths.items()))
    environment, moving = block.environment(event, scenario), {BURNOUT: months.burnout(path.log_prices)}
    if block.model.depreciation is not None:
        growth = value_growth(block.accounts, months.account, months.month, None, block.model.depreciation)
        if path.log_prices is not None:
            usual = np.diff(path.log_prices.nation[-2:])
            growth, moving[PRICE_GROWTH] = growth + months.age * usual, 1200 * usual
        moving[CURRENT_LTV] = unindexed_ltv(block.accounts, months.account, months.owed) * np.exp(-growth)
        moving[LTV_BY_SIZE] = months.ltv_by_size(moving[CURRENT_LTV])
    if path.market_rate is not None:
        moving[INCENTIVE] = months.of("apr") - path.market_rate.national(months.of("vintage"))
    return environment.at(environment.rows_of(block.accounts)[:, None], _FAR_FUTURE) + event.hazard.respond(moving)
