"""The `apc` section."""

from lossfx_spark.config.base import Section


class Apc(Section):
    pass
