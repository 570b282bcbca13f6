# The US card charge-off rate from 19 national indicators and card delinquency. Starts no JVM.
#   LOSSFX_DATA=/path/to/data lossfx run conf/examples/chargeoff.yaml
warehouse: ../../out/chargeoff
title: US card charge-off forecast
macro:
  - format: fred
    path:
      - ${LOSSFX_DATA}/macro/CORCCT100S.csv
      - ${LOSSFX_DATA}/macro/DRCCLACBS.csv
      - ${LOSSFX_DATA}/macro/TOTALSL.csv
      - ${LOSSFX_DATA}/macro/REVOLSL.csv
      - ${LOSSFX_DATA}/macro/T10Y3M.csv
      - ${LOSSFX_DATA}/macro/T10YFF.csv
      - ${LOSSFX_DATA}/macro/CSCICP03USM665S.csv
  - format: fred_md
    path: ${LOSSFX_DATA}/macro/fred_md_2019-09.csv
    series: [PERMIT, HOUST, CLAIMSx, UNRATE, UMCSENTx, S&P 500, NONREVSL, INDPRO, AWHMAN, M1SL, M2SL]
  - format: wide
    path: ${LOSSFX_DATA}/macro/ism.csv
    series: [MAN_PMI, MAN_NEWORDERS]
  - format: wide
    path: ${LOSSFX_DATA}/macro/dji_d.csv.gz
    series: {DJIA: Close}
chargeoff:
  target: CORCCT100S
  leading: DRCCLACBS
  backtest_from: 2005-01
  holdout_from: 2011-01  # the paper's test set
