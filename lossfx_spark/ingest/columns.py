"""The columns that one step of the reading hands to the next, beside the tape's own.

`reading` gives the tape's fields as `c0`, `c1`... and then `TRACE`. `rows` gives our columns for the file's role (see
`formats.base.COLUMNS`), the features, `TRACE`, and those of `ROW_WORKING_COLUMNS` that the source calls for.
"""

TRACE = {
    "_file": "The delivery that the row came from, as a URL that `reading.file_label` reads.",
    "_reason": "Why the row is left out, or null if it is kept.",
    "_record": "The text of a row that is left out.",
}
ROW_WORKING_COLUMNS = {
    "_source": "The source's place in the config.",
    "_may_be_late": "Its arrears or its status cannot be read, and may mean late or closed.",
    "_negative_days": "Its arrears look negated.",
    "_default_date": "The month in the column that the source's `default_date` names.",
    "_charge_off": "The amount in the column that the source's `charge_off` names, unless it is trivial.",
    "_trivial_charge_off": "It has a charge-off no larger than `min_charge_off`.",
    "_early_charge_off": "It has a charge-off, though it is open and up to date.",
    "_alike_elsewhere": "With made ids: an earlier file has a loan just like it.",
}
