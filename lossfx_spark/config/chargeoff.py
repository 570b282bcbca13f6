"""The `chargeoff` section."""

from lossfx_spark.config.base import Section


class Chargeoff(Section):
    pass
