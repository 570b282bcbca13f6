"""The `sources` and `default` sections."""

from lossfx_spark.config.base import Section


class Source(Section):
    pass


class Default(Section):
    days_past_due: int = 90
