"""What this stage reads and writes."""

from lossfx_spark.stage import Stage

VINTAGE = Stage("vintage", "lossfx_spark.vintage.stage", writes=(), settings=("vintage",))
