"""The `loss` section."""

from lossfx_spark.config.base import Section


class Loss(Section):
    pass
