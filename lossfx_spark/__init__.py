"""Credit loss analytics on Spark. The names here and in `lossfx_spark.estimators` are the public API."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lossfx_spark.config.load import load_config
    from lossfx_spark.errors import LossfxError
    from lossfx_spark.pipeline.runner import run
    from lossfx_spark.warehouse.results import Results

__version__ = "0.1.0"
__all__ = ["LossfxError", "Results", "load_config", "run"]

# Loaded on first use, so that `lossfx --help` and every Spark worker start quickly.
_HOMES = {
    "LossfxError": "errors",
    "Results": "warehouse.results",
    "load_config": "config.load",
    "run": "pipeline.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
