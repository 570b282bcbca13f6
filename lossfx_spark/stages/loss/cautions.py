"""What a user must know before booking the figure. No Spark."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.methods import HAZARD
from lossfx_spark.estimators.ecl.collateral import original_ltv
from lossfx_spark.estimators.ecl.ead_fit import ASSUMED_CCF, ASSUMED_PAYMENT_RATE, MIN_DEFAULTS
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.link import MIN_BAYES_FACTOR
from lossfx_spark.features.scenario_choice import default_drivers
from lossfx_spark.months import month_date
from lossfx_spark.stages.loss.checks import Survey
from lossfx_spark.stages.loss.fitting import EclFit, Procedure

Caution = tuple[str, str]
"""A subject and a message."""

_LTV_NAME = re.compile(r"(^|_)(o?c?ltv|loan_?to_?value|(property|collateral|vehicle|appraised)_?value)")
_SHORT_HISTORY = 36


def cautions(
    survey: Survey, history: LoanHistory, fit: EclFit, procedure: Procedure, columns: Iterable[str]
) -> list[Caution]:
    """`columns` are those of `accounts`."""
    settings = procedure.settings
    found = [*_of_tapes(survey, fit, settings), *_of_lines(survey, fit, settings), *_of_methods(settings)]
    found += _of_sample(history)
    return [*found, *_of_collateral(history, fit, settings, columns), *_of_hazards(survey, fit, procedure)]


def _of_sample(history: LoanHistory) -> Iterator[Caution]:
    weight = history.accounts["weight"]
    if (total := round(weight.sum())) > len(weight):
        message = (
            f"The hazard model and its challengers were fitted and backtested on a weighted sample of {len(weight):,} "
            f"of the {total:,} accounts, to stay within memory_budget_mb. Raise it to use them all. Every account is "
            "still projected, and a simple method that is booked reads them all."
        )
        yield "sample", message


def _of_tapes(survey: Survey, fit: EclFit, settings: Loss) -> Iterator[Caution]:
    if survey.no_exposure:
        message = (
            f"{survey.no_exposure:,} of the {survey.open:,} open accounts have no balance and no schedule. Each is "
            f"taken to owe {fit.ead.model.assumed_balance:,.0f}. Supply their balances, or set loss.assumed_balance."
        )
        yield "exposure", message
    if survey.stalest is not None and survey.stalest < survey.today:
        message = (
            f"Some open accounts were last seen as early as {month_date(survey.stalest):%Y-%m}, and the tapes end in "
            f"{month_date(survey.today):%Y-%m}. Each is projected, and discounted, from its own last month. Supply "
            "the missing tapes, or set `as_of` to a month that every bank has reported."
        )
        yield "stale accounts", message
    if survey.no_rate and settings.discount_rate is None and settings.standard == "ifrs9":
        message = (
            f"{survey.no_rate:,} of the {survey.open:,} open accounts have no `apr`, so their losses are not "
            "discounted. Map that column, or set loss.discount_rate."
        )
        yield "discounting", message


def _of_lines(survey: Survey, fit: EclFit, settings: Loss) -> Iterator[Caution]:
    if not survey.open_lines or (fit.pd is None and settings.standard == "ifrs9") or _by_matrix_alone(settings):
        return
    few = f"Fewer than {MIN_DEFAULTS} accounts with no term show a balance before their default, so"
    if settings.standard == "ifrs9":
        if survey.open_cards and settings.drawn_share is None and not fit.ead.measured_lines:
            yield "exposure", f"{few} {ASSUMED_CCF:.0%} of unused limits is assumed drawn. Set loss.drawn_share."
    elif not fit.ead.measured_lines:
        yield "exposure", f"{few} {ASSUMED_PAYMENT_RATE:.0%} of today's balance is assumed paid each month."
    elif settings.revolving.payments is None:
        message = (
            "Only falls in the balance count as payments on accounts with no term. New spending hides the rest, so "
            "today's balance lasts too long and the allowance is too high. Set loss.revolving.payments."
        )
        yield "exposure", message


def _by_matrix_alone(settings: Loss) -> bool:
    return [(each.method, each.pools) for each in settings.methods] == [("provision_matrix", [])]


def _of_methods(settings: Loss) -> Iterator[Caution]:
    simple = sorted({each.method for each in settings.methods} - {HAZARD, "provision_matrix"})
    if simple and settings.standard == "ifrs9":
        message = (
            f"Pools on {' and '.join(simple)} reach stage 2 only by arrears, forbearance or probation, as those "
            "methods cannot see a borrower's PD rise."
        )
        yield "staging", message


def _of_collateral(history: LoanHistory, fit: EclFit, settings: Loss, columns: Iterable[str]) -> Iterator[Caution]:
    if settings.collateral is None:
        named = [name for name in columns if _LTV_NAME.search(name)]
        if fit.pd is not None and (named or np.median(history.state["term"]) >= 180):
            message = (
                f"The loans look secured, by {f'the column {named[0]!r}' if named else 'their long terms'}, and "
                "loss.collateral is not set. A fall in prices then misses their current LTV, and a stress is too mild. "
                "Give it the column of LTV at origination, and a price `index` or a yearly `depreciation`."
            )
            yield "collateral", message
        return
    is_open = (history.accounts["outcome"] == "open").to_numpy()
    known = (original_ltv(history.state) > 0) | (history.state["collateral_value"] > 0).to_numpy()
    if is_open.any() and (share := np.average(~known[is_open], weights=history.accounts["weight"][is_open])) > 0.05:
        yield "collateral", f"{share:.0%} of the open accounts have no LTV, so prices do not move their losses."
    if settings.collateral.index is None and not settings.collateral.depreciation:
        yield "collateral", "It has no `index` and no `depreciation`, so its value is the same in every scenario."


def _of_hazards(survey: Survey, fit: EclFit, procedure: Procedure) -> Iterator[Caution]:
    if fit.pd is None or not any(pool.hazards for pool in (fit.model.book, *fit.model.pools.values())):
        return
    settings, book = procedure.settings, fit.pd.book
    for event in (event for event, each in fit.pd.fits.items() if not each.posterior.converged):
        yield event, "Its curves did not converge, so the projection is unreliable. Try fewer drivers."
    for feature in fit.uncovered:
        yield feature, "It is not linked: it is missing, or constant, over much of the tapes' history."
    for each in (*(settings.drivers or ()), *settings.payoff_drivers):
        if each.feature not in (*fit.model.macro_features, *fit.uncovered):
            message = (
                "It is not linked: the history does not tell its effect from chance, or from that of another driver. "
                "To link it all the same, give it `always: true`, or a `slope`."
            )
            yield each.feature, message
    signs = {each.feature: each.sign for each in default_drivers(fit.economy.macro, settings) if each.slope is None}
    for term in book.default.hazard.link:
        if signs.get(term.feature) == ("negative" if term.slope > 0 else "positive") and term.slope:
            message = (
                f"Its slope, {term.slope:.3f}, has the wrong sign, so a stress of it lowers losses. It is linked only "
                "because of `always: true`. Remove that, or give it a `slope`."
            )
            yield term.feature, message
    if not book.default.hazard.link and (evidence := fit.pd.fits["default"].log_bayes_factor) > 0.05:
        message = (
            f"The history favours a link to the economy by {np.exp(evidence):.1f} to 1, short of the "
            f"{MIN_BAYES_FACTOR:.0f} to 1 that makes one. Default rates therefore drift to the tapes' average, which "
            "is too high if the tapes are mostly of a recession, and too low if they hold none. List the drivers "
            "that you trust in loss.drivers, each with `always: true`."
        )
        yield "macro link", message
    if procedure.score is not None and book.score is None:
        yield "score", "It could not be fitted, so losses are projected with no account features."
    if survey.late and book.default.behaviour is None:
        message = (
            f"{survey.late:,} open accounts are 30 or more days late, and the history is too thin in arrears to say "
            "what follows. They get the PD of any other account, which is too low for them. Consider an overlay."
        )
        yield "arrears", message
    if (months := len(fit.pd.fits["default"].layout.months)) < _SHORT_HISTORY:
        message = f"The tapes cover {months} months. With under 36, age and the economy are hard to tell apart."
        yield "history", message
