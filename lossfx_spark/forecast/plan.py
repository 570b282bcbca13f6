"""What this stage reads and writes."""

from lossfx_spark.stage import Stage

CHARGEOFF = Stage("chargeoff", "lossfx_spark.forecast.chargeoff_stage", writes=(), settings=("chargeoff",))
RATES = Stage("rates", "lossfx_spark.forecast.rates_stage", writes=(), settings=("rates",))
