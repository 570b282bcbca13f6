# The mortgage panel of Rösch and Scheule's "Deep Credit Risk". Set LOSSFX_DATA to the folder of public data.
warehouse: ../../out/mortgage_panel
title: Mortgage panel
sources:
  - format: account_months
    bank: mortgages
    path: ${LOSSFX_DATA}/mortgage_panel/dcr.csv.gz
    columns:
      account_id: id
      # Periods are anonymous quarters, so the calendar here is nominal, with a row every third month.
      month: add_months(DATE '2000-03-01', 3 * time)
      opened: add_months(DATE '2000-03-01', 3 * orig_time)
      term: 3 * (mat_time - orig_time)
      status: CASE status_time WHEN 0 THEN 'open' WHEN 1 THEN 'default' WHEN 2 THEN 'paid' END
      balance: balance_time
      amount: balance_orig_time
      apr: nullif(Interest_Rate_orig_time, 0)
      state: state_orig_time
      recovered: balance_time * (1 - lgd_time)
      recovery_month: add_months(DATE '2000-03-01', 3 * res_time)
    origination: [FICO_orig_time, LTV_orig_time, hpi_orig_time, REtype_SF_orig_time]
    exclude: [first_time, default_time, payoff_time, recovery_res]
rolling: {models: [logit, xgboost, tree, forest]}
