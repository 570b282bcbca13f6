"""The panel build: from the tapes' rows to `accounts`, `panel`, and the tables that account for every row.

`steps` runs the steps below in order. Each is a function of frames, and none knows the warehouse.

    inputs          reads each role's rows; `intake` counts them by file, bank and month (first scan)
    histories       folds an account's months into one row, by `summary` and `folds` (second scan)
    joined          matches attributes and bureau reports to the accounts
    endings, loans  say how each account of a monthly tape, or of a file of loans, ended
    accounts        counts the accounts; `checks` then judges what the tape means, and `cautions` warns
    account_months  makes the panel's rows (third scan); `counts` sums them into the small tables

A refresh runs the same steps on less:

    refresh         compares the files with the last run's; `CannotAppend` sends the build back to every file
    scope           picks the stored accounts that are redone, and carries the others over
    restatement     picks the accounts of a changed or late file, which are folded again from all their rows

Columns that start with `_` pass between steps, and are declared where they are made:

    a tape's row    `ingest.columns`, and `inputs.PanelInputs.rows`
    a history       `folds.account_folds`, `summary.SUMMARY_COLUMNS` and `histories.HISTORY_COLUMNS`
    an account      `accounts.WORKING_COLUMNS`
    a panel's row   `account_months.REPORTED` and `account_months.ENDING`
"""
