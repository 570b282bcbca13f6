# Card histories from Kaggle's "Credit Card Approval Prediction". Set LOSSFX_DATA to the folder of public data.
warehouse: ../../out/cards
title: Credit cards
sources:
  - format: account_months
    bank: cards
    path: ${LOSSFX_DATA}/cards/credit_record.csv.zip
    columns:
      account_id: ID
      # The file counts months back from an unstated date, so the calendar here is nominal.
      month: add_months(DATE '2019-12-01', MONTHS_BALANCE)
      # C is paid that month and X no balance. 0 is 1-29 days late, 1 is 30-59, and so on.
      days_past_due: CASE WHEN STATUS IN ('C', 'X') THEN 0 WHEN STATUS = '0' THEN 1 ELSE 30 * STATUS END
    attributes:
      path: ${LOSSFX_DATA}/cards/application_record.csv.zip
      columns: {account_id: ID}
default: {days_past_due: 90}
rolling: {models: [logit, xgboost, tree, forest]}
