# The federal funds rate, twelve months ahead. Starts no JVM.
#   LOSSFX_DATA=/path/to/data lossfx run conf/examples/rates.yaml
# Add `--as-of 2024-02` for the 836 months of the published study.
warehouse: ../../out/rates
title: Federal funds rate forecast
macro:
  - format: fred
    path: ${LOSSFX_DATA}/macro/FEDFUNDS.csv
    lag: 0  # the daily rate is public, so a month's average is known as it ends
rates:
  series: FEDFUNDS
  backtest_from: 2017-01
