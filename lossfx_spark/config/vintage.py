"""The `vintage` section."""

from lossfx_spark.config.base import Section


class Vintage(Section):
    pass
