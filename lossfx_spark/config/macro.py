"""The `macro` section."""

from lossfx_spark.config.base import Section


class MacroSource(Section):
    pass
