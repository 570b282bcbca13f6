"""What this stage reads and writes."""

from lossfx_spark.stage import Stage

APC = Stage("apc", "lossfx_spark.apc.stage", writes=(), settings=("apc",))
