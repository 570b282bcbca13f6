"""What this stage reads and writes."""

from lossfx_spark.stage import Stage

RECOVERY = Stage("recovery", "lossfx_spark.recovery.stage", writes=(), settings=("recovery",))
