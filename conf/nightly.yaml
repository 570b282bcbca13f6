# A template for a scheduled run. Every key is in docs/config.md; `lossfx check` tries it against your files.
title: Nightly credit loss report
warehouse: ../out/nightly        # a folder, a cloud URL such as s3a://bucket/lossfx, or catalog.schema
report: ../out/nightly.html

sources:
  - format: account_months
    path: ../data/tapes          # a folder or a glob: new, changed and removed files are noticed
    # columns:                   # ours: theirs. `lossfx init FILE` drafts this for you
    #   account_id: loan_no
    #   days_past_due: 30 * months_behind
default: {days_past_due: 90}

macro:
  - {format: fred, path: ../data/macro/UNRATE.csv}

# A stage runs when its section is here, and is skipped on a night when nothing it reads has changed.
apc: {}
vintage: {}                      # {refit_months: 6} keeps the models from June to December, and scores with them
rolling: {}
recovery: {}
loss: {}
