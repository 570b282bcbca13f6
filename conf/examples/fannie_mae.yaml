# Fannie Mae's acquisition and performance files for 2007Q3. Set LOSSFX_DATA to the folder of public data.
warehouse: ../../out/fannie_mae
title: Fannie Mae, acquisitions of 2007Q3
sources:
  - format: fannie_mae
    path:
      - ${LOSSFX_DATA}/fannie_mae/Acquisition_2007Q3.txt
      - ${LOSSFX_DATA}/fannie_mae/Performance_2007Q3.txt
default: {days_past_due: 90}
