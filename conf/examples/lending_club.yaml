# Every Lending Club loan of 2007-2011. Set LOSSFX_DATA to the folder of public data.
warehouse: ../../out/lending_club
title: Lending Club, loans of 2007-2011
sources:
  - format: lending_club
    path: ${LOSSFX_DATA}/lending_club/loans_2007_2011.csv.gz
default: {days_past_due: 90}
