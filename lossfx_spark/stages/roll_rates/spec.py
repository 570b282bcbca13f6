"""What the `roll_rates` stage reads and writes."""

from lossfx_spark.stage import Stage
from lossfx_spark.warehouse.tables import Table

TRANSITIONS = Table(
    "roll_rates",
    "Accounts by where they stood at one report and at the next. Empty if the tapes have no monthly arrears.",
    (
        ("bank", "string", "The lender."),
        ("month", "date", "The month of the later report."),
        (
            "from_state",
            "string",
            "Days past due: `current` (under 30), `30-59`, `60-89`, `90-119`, `120-149`, `150-179`, `180+` or "
            "`unknown`.",
        ),
        ("to_state", "string", "The same, or `paid`, `written_off` or `removed`."),
        ("accounts", "bigint", "How many."),
        ("balance", "double", "What they owed at the earlier report."),
    ),
)
ARREARS = Table(
    "arrears",
    "The accounts on the books, by month and arrears.",
    (
        ("bank", "string", "The lender."),
        ("month", "date", "The month."),
        ("bucket", "string", "As `from_state` in `roll_rates`."),
        ("accounts", "bigint", "How many."),
        ("balance", "double", "What they owed."),
    ),
)
MOVES = Table(
    "roll_moves",
    "The panel's rows, each with its account's next, in sums to which a refresh adds. Not for use outside lossfx.",
    (
        ("source", "string", "The account's source."),
        ("bank", "string", "The lender."),
        ("month", "date", "The row's month."),
        ("state", "int", "Its bucket or its closing, by number."),
        ("in_default", "boolean", "Whether it is late enough to be in default."),
        ("next_month", "date", "The month of the next row. Null if there is none."),
        ("next_state", "int", "That row's `state`."),
        ("emptied", "boolean", "Whether that row has no balance left, and no status."),
        ("accounts", "bigint", "How many rows."),
        ("balances", "bigint", "Those with a balance."),
        ("balance_units", "double", "What they owed, in whole ten-thousandths."),
        ("closings", "bigint", "Those whose status closes the account."),
    ),
)

ROLL_RATES = Stage(
    "roll_rates",
    "lossfx_spark.stages.roll_rates.stage",
    writes=(TRANSITIONS, ARREARS, MOVES),
    settings=("roll_rates", "default", "sources"),
    reads=lambda config: ["accounts", "panel", "features"],
    moves_with_as_of=True,
)
