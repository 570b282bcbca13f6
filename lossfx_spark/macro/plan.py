"""What the `macro` stage reads and writes."""

from lossfx_spark.stage import Stage
from lossfx_spark.warehouse.tables import Table

MACRO_TABLE = Table(
    "macro",
    "Every macro observation, with the month from which it was known.",
    (
        ("series", "string", "The series' name."),
        ("level", "string", "`zip`, `zip3`, `county`, `state` or `nation`."),
        ("place", "string", "The code of the place at that level; `US` for the nation."),
        ("month", "date", "The first month of the period observed."),
        ("months", "int", "The period's length: 1, 3 or 12. Daily and weekly values are averaged by month."),
        ("value", "double", "In the publisher's units."),
        ("known_from", "date", "The first month in which the value had been published."),
        ("scenario", "string", "Null for history. Otherwise the scenario that this value belongs to."),
    ),
)

MACRO = Stage("macro", "lossfx_spark.macro.stage", writes=(MACRO_TABLE,), settings=("macro",))
