"""The `rates` section."""

from lossfx_spark.config.base import Section


class Rates(Section):
    pass
