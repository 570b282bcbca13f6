"""Backtesting from each origin: with the stored forecast while its past stands, and else with a new one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.root import Config
from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.estimators.ecl.experience_sums import experience_of
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.inputs import FIXED, PERFORMING
from lossfx_spark.estimators.ecl.lgd.fitting import LgdFit
from lossfx_spark.estimators.ecl.methods import Experience, NoExperience
from lossfx_spark.estimators.learners.outcomes import InsufficientDataError
from lossfx_spark.features.lgd_source import LgdSource
from lossfx_spark.features.scenario_choice import Warn
from lossfx_spark.months import month_date, month_number
from lossfx_spark.progress import log, step
from lossfx_spark.spark.expressions import ACCOUNT_KEY, column, row_hash
from lossfx_spark.stages.loss.backtest import Hindsight, backtest
from lossfx_spark.stages.loss.columns import BookTables, last_month, named_columns
from lossfx_spark.stages.loss.fitting import Procedure
from lossfx_spark.stages.loss.history import collect_history, draw_accounts
from lossfx_spark.stages.loss.inputs import after_default
from lossfx_spark.stages.loss.past_forecast import PastForecast, forecast_from, macro_known_in
from lossfx_spark.warehouse.schema import to_spark


def origins(settings: Loss, today: int) -> list[int]:
    """By default, the last three Decembers that a year has followed. They stay put, so their forecasts can be kept."""
    if settings.backtest is not None:
        return sorted({month for month in map(month_number, settings.backtest) if month < today})
    december = today - 12 - (today + 1) % 12
    return [december - 24, december - 12, december]


@dataclass(frozen=True)
class Backtester:
    tapes: BookTables
    features: Sequence[str]
    """Those of the accounts that a fit reads."""
    history: LoanHistory
    is_sampled: bool
    whole_experience: Experience | None
    """Of every account, where a simple method is booked and the history is only a sample."""
    lgd: LgdSource
    procedure: Procedure
    config: Config
    keep: Callable[[DataFrame], DataFrame]
    warn: Warn

    def forecasts(self, stored: Sequence[PastForecast]) -> list[PastForecast]:
        """One for each origin that allows it. `stored` are those whose rows of the panel have not changed."""
        settings, today = self.procedure.settings, self.history.today
        wanted = origins(settings, today)
        found = self._forecasts(wanted, stored)
        if not found and settings.backtest is None and today - 12 not in wanted:  # a young book
            found = self._forecasts([today - 12], stored)
        if not found:
            self.warn("backtest", "There is none: the history was too thin at every origin. See loss.backtest.")
        return found

    def compare(self, forecasts: Sequence[PastForecast], lgd: LgdFit, losses: DataFrame) -> pd.DataFrame:
        """Rows of `loss_backtest`. `losses` are today's `account_losses` in the headline scenario."""
        reserves = losses.where(F.col("credit_status") != PERFORMING).select(*ACCOUNT_KEY, "net_loss")
        hindsight = Hindsight(self.history, lgd, _collected(reserves), self._removals(forecasts))
        with step("Comparing past forecasts with what happened"):
            tables = [backtest(each, hindsight, self.lgd.macro, self.procedure.settings) for each in forecasts]
        return pd.concat(tables, ignore_index=True)

    def _forecasts(self, wanted: Sequence[int], stored: Sequence[PastForecast]) -> list[PastForecast]:
        fingerprints = self._fingerprints(wanted)
        found = {each.origin: each for each in stored if each.fingerprint == fingerprints.get(each.origin)}
        if found:
            log.info("loss: keeping the forecasts from %d past origins", len(found))
        lacking = [origin for origin in wanted if origin not in found]
        self.lgd.history.follow_to(lacking)
        for origin in lacking:
            label = f"{month_date(origin):%Y-%m}"
            try:
                with step(f"Backtesting losses from {label}"):
                    found[origin] = replace(self._forecast(origin), fingerprint=fingerprints[origin])
            except (InsufficientDataError, NoExperience) as error:
                if self.procedure.settings.backtest is not None:
                    self.warn("backtest", f"There is none from {label}. {error.problems[0].partition('. ')[0]}.")
        return [found[origin] for origin in sorted(found)]

    def _forecast(self, origin: int) -> PastForecast:
        history = self.history
        if self.is_sampled and (history.month <= origin).any():
            # Today's sample favours the accounts that went on to default, and changes every month.
            tapes = self.tapes.up_to(origin)
            sample = draw_accounts(tapes.described(self.features), origin, self.config, self.keep)
            history = collect_history(tapes, sample, origin)
        past = history.as_of(origin)
        troubled = _collected(after_default(self.lgd.history, origin))
        experience = self.whole_experience or experience_of(past)
        return forecast_from(origin, past, self.lgd.macro, self.lgd.fit(origin), troubled, experience, self.procedure)

    def _fingerprints(self, wanted: Sequence[int]) -> dict[int, str]:
        hashes = self.tapes.accounts.agg(*map(self._accounts_hash, wanted)).collect()[0]
        given = asdict(self.procedure.given) if self.procedure.given else None
        # A file of loans dates its recoveries by its snapshot.
        snapshot = self.history.today if self.tapes.rules.loan_sources else None
        shared = [repr(self.procedure.score), self.lgd.features.names, given, snapshot]
        fingerprints = {}
        for origin, accounts in zip(wanted, hashes, strict=True):
            macro = macro_known_in(origin, self.lgd.macro)
            published = macro.observations[macro.observations["scenario"].isna()]
            parts = [*shared, accounts, _frame_hash(published), _frame_hash(macro.crosswalk)]
            text = json.dumps(
                parts, default=lambda value: value.tolist() if isinstance(value, np.ndarray) else str(value)
            )
            fingerprints[origin] = hashlib.sha256(text.encode()).hexdigest()[:16]
        return fingerprints

    def _accounts_hash(self, origin: int) -> Column:
        """Of all that a fit reads of `accounts`, as it stood at the origin."""
        tapes = self.tapes
        named = [*self.features, *(name for _, name in named_columns(tapes.settings))]
        fixed = {*FIXED, "source", "first_age", *map(tapes.find, named)}
        fixed |= set() if "credit_limit" in tapes.panel.columns else {"last_credit_limit"}
        fixed |= {"recovered", "recovery_month"} if tapes.rules.loan_sources else set()
        values = [column(name) for name in sorted(fixed.intersection(tapes.accounts.columns))]
        values += [F.when(last_month() <= origin, F.col(name)) for name in ("outcome", "last_age", "last_balance")]
        return F.bit_xor(F.when(tapes.is_known_by(origin), row_hash(values))).alias(f"at_{origin}")

    def _removals(self, forecasts: Sequence[PastForecast]) -> pd.DataFrame:
        accounts = self.history.accounts
        known = accounts[ACCOUNT_KEY].assign(last_month=self.history.last_month)[accounts["outcome"] == "removed"]
        if not self.is_sampled:
            return known
        keys = pd.concat([known[ACCOUNT_KEY], *(each.inputs[ACCOUNT_KEY] for each in forecasts)]).drop_duplicates()
        wanted = to_spark(self.tapes.accounts.sparkSession, pa.Table.from_pandas(keys, preserve_index=False))
        removed = self.tapes.accounts.where(F.col("outcome") == "removed").join(wanted, ACCOUNT_KEY, "left_semi")
        return _collected(removed.select(*ACCOUNT_KEY, last_month().alias("last_month")))


def _frame_hash(rows: pd.DataFrame | None) -> int | None:
    return None if rows is None else int(pd.util.hash_pandas_object(rows, index=False).sum())


def _collected(rows: DataFrame) -> pd.DataFrame:
    found = Narrow.of(rows, rows.columns).collect()
    return found.astype(dict.fromkeys(found.select_dtypes("category"), object))
