"""What this stage reads and writes."""

from lossfx_spark.stage import Stage

ROLLING = Stage("rolling", "lossfx_spark.rolling.stage", writes=(), settings=("rolling",))
