"""The `rolling` section."""

from lossfx_spark.config.base import Section


class Rolling(Section):
    pass
