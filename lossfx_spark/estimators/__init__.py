"""The maths, on arrays and pandas frames. Nothing here imports Spark. The names in `__all__` are public."""

from typing import TYPE_CHECKING

from lossfx_spark.lazy import lazy_names

if TYPE_CHECKING:
    from lossfx_spark.estimators.apc import AgePeriodCohort, ApcResult
    from lossfx_spark.estimators.curves import Curves
    from lossfx_spark.estimators.learner import Learner
    from lossfx_spark.estimators.metrics import ScoreCounts
    from lossfx_spark.estimators.model import Model
    from lossfx_spark.estimators.series.arfima import ArfimaGarch, ArfimaGarchFit
    from lossfx_spark.estimators.series.combined import CombinedForecast, CombinedForecaster
    from lossfx_spark.estimators.targets import Loans, Rows

__all__ = [
    "AgePeriodCohort",
    "ApcResult",
    "ArfimaGarch",
    "ArfimaGarchFit",
    "CombinedForecast",
    "CombinedForecaster",
    "Curves",
    "Learner",
    "Loans",
    "Model",
    "Rows",
    "ScoreCounts",
]

__getattr__ = lazy_names(
    __name__,
    AgePeriodCohort="apc",
    ApcResult="apc",
    ArfimaGarch="series.arfima",
    ArfimaGarchFit="series.arfima",
    CombinedForecast="series.combined",
    CombinedForecaster="series.combined",
    Curves="curves",
    Learner="learner",
    Loans="targets",
    Model="model",
    Rows="targets",
    ScoreCounts="metrics",
)
