"""The `recovery` section."""

from lossfx_spark.config.base import Section


class Recovery(Section):
    pass
