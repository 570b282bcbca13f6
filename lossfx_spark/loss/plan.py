"""What this stage reads and writes."""

from lossfx_spark.stage import Stage

LOSS = Stage("loss", "lossfx_spark.loss.stage", writes=(), settings=("loss",))
