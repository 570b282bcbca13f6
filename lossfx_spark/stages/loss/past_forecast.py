"""The procedure as of a past month. Later months cannot change what it gives, so that is stored. No Spark."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from lossfx_spark.config.loss import AGE_CURVE, LONG_RUN, Loss
from lossfx_spark.config.macro import ACTUAL
from lossfx_spark.config.methods import HAZARD
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.lgd.fitting import LgdFit
from lossfx_spark.estimators.ecl.methods import Experience
from lossfx_spark.estimators.ecl.model import EclModel, PoolModel
from lossfx_spark.estimators.learners.outcomes import InsufficientDataError
from lossfx_spark.features.macro_paths import Macro
from lossfx_spark.features.scenario_choice import series_problems
from lossfx_spark.features.scenario_paths import Economy
from lossfx_spark.months import month_date, month_number
from lossfx_spark.stages.loss.fitting import Procedure, fit_ecl


@dataclass(frozen=True, eq=False)
class PastForecast:
    """The models of an origin, and the accounts that they project."""

    origin: int
    reported: int
    """The last month that the tapes had reported by then."""
    model: EclModel
    challengers: dict[str, EclModel]
    inputs: pd.DataFrame
    """The accounts then on the books, or a sample of them, each with its `weight`."""
    after_default: pd.DataFrame
    """All of those that were cured or in default."""
    fingerprint: str = ""
    """A hash of what it rests on, apart from the panel's rows."""

    def forecasters(self, macro: Macro, settings: Loss) -> dict[str, EclModel]:
        """Each model with its path of the economy. Only that of `actual` reaches past the origin."""
        economy = Economy(macro_known_in(self.origin, macro), self.reported, settings)
        # `actual` is there whether or not a driver was linked, so that its mean error is over the same origins.
        names = (LONG_RUN, ACTUAL) if len(economy.macro.observations) else (LONG_RUN,)
        found = {name: economy.given_to(self.model, {name: 1.0}) for name in names}
        paths, weights = found[LONG_RUN].paths, found[LONG_RUN].weights
        return found | {name: replace(each, paths=paths, weights=weights) for name, each in self.challengers.items()}


def macro_known_in(origin: int, macro: Macro) -> Macro:
    """The history alone, with what came after the origin as `actual`. What followed `as_of` stays out of reach."""
    return Macro(macro.observations[macro.observations["scenario"].isna()], macro.crosswalk).as_of(month_date(origin))


def accounts_then(past: LoanHistory, after_default: pd.DataFrame) -> pd.DataFrame:
    inputs = past.inputs(after_default) if len(past.months) else past.accounts
    if inputs.empty:
        raise InsufficientDataError("No account was open then")
    return inputs


def forecast_from(
    origin: int,
    past: LoanHistory,
    macro: Macro,
    lgd: LgdFit,
    after_default: pd.DataFrame,
    experience: Experience,
    procedure: Procedure,
) -> PastForecast:
    """`past`, `lgd` and `after_default` are as they were known at the origin."""
    macro = macro_known_in(origin, macro)
    if series_problems(macro, procedure.settings):
        raise InsufficientDataError("A macro series that it needs had not yet been published")
    inputs = accounts_then(past, after_default)
    fit = fit_ecl(past, macro, lgd, experience, procedure)
    challengers = {}
    if fit.pd is not None:
        challengers[AGE_CURVE] = replace(fit.model, book=PoolModel(fit.model.book.ead, fit.pd.age_curves), pools={})
    challengers |= {name: each for name, each in fit.others.items() if name != HAZARD}
    return PastForecast(origin, past.today, fit.model, challengers, inputs, after_default)


def to_rows(forecasts: Iterable[PastForecast]) -> pd.DataFrame:
    """Rows of `past_forecasts`."""
    return pd.DataFrame(
        {
            "origin": month_date(each.origin),
            "reported": month_date(each.reported),
            "fingerprint": each.fingerprint,
            "body": each.model.to_json(),
            "challengers": json.dumps({name: model.to_json() for name, model in each.challengers.items()}),
            "inputs": _as_text(each.inputs),
            "after_default": _as_text(each.after_default),
        }
        for each in forecasts
    )


def from_rows(rows: pd.DataFrame) -> list[PastForecast]:
    return [
        PastForecast(
            origin=month_number(row.origin),
            reported=month_number(row.reported),
            model=EclModel.from_json(row.body),
            challengers={name: EclModel.from_json(body) for name, body in json.loads(row.challengers).items()},
            inputs=_from_text(row.inputs),
            after_default=_from_text(row.after_default),
            fingerprint=row.fingerprint,
        )
        for row in rows.itertuples()
    ]


def _as_text(frame: pd.DataFrame) -> str:
    return base64.b64encode(frame.to_parquet(index=False, compression="zstd")).decode()


def _from_text(text: str) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(base64.b64decode(text)))
