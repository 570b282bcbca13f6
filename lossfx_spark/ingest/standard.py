"""Our columns, typed, from the values that a feed's `columns` give for them."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import date

from pyspark.sql import Column
from pyspark.sql import functions as F

from lossfx_spark.ingest.feeds import Feed
from lossfx_spark.ingest.formats.base import STATUSES
from lossfx_spark.ingest.meaning.ids import loose_id
from lossfx_spark.ingest.reading import plain_text
from lossfx_spark.ingest.years import believable_opening
from lossfx_spark.spark.expressions import rounded, to_date, to_int

SPARK_TYPES = {"text": "string", "key": "string", "number": "double", "months": "int", "date": "date"}
_NUMBER = r"^ *[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_UNKNOWN_DELINQUENCY, _FORECLOSED = ("X", "XX"), ("R", "RA")
_SOUNDS_LATE = r"[1-9]|late|delinq|default|arrear|charg|writ|dpd|past|bankr|foreclos|repo|collect|npl"


def logical_type_of(spark_type: str) -> str:
    """What a column of this type is needed as, if nothing else says."""
    if spark_type.startswith(("date", "timestamp")):
        return "date"
    return "number" if re.fullmatch(r"\w*int|double|float|decimal.*|boolean", spark_type) else "text"


def typed(value: Column, spark_type: str, logical_type: str) -> Column:
    """Null where the value is not of the type wanted. Spark's own casts would take `1d` for a number."""
    if logical_type in ("text", "key"):
        return plain_text(value, spark_type)
    if logical_type_of(spark_type) != ("date" if logical_type == "date" else "number"):
        text = value.cast("string")
        value = F.when(text.rlike(r"^\d{4}-\d" if logical_type == "date" else _NUMBER), F.ltrim(text))
    if logical_type == "date":
        return to_date(value)
    number = value.cast("double")
    finite = number if spark_type.endswith(("int", "boolean")) else F.when(F.abs(number) < float("inf"), number)
    return to_int(rounded(finite)) if logical_type == "months" else finite


def standard_columns(
    feed: Feed, given: dict[str, Column], types: dict[str, str]
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Our columns, and for each a test of whether it was given a value that cannot be read."""
    standard, faults = {}, {}
    for name, logical_type in feed.standard.items():
        if name not in given:
            standard[name] = F.lit(None).cast(SPARK_TYPES[logical_type])
            continue
        value = typed(given[name], types[name], logical_type)
        if logical_type == "date":
            value = F.when(value.between(date(1900, 1, 1), date(2199, 12, 31)), F.trunc(value, "month"))
        elif name == "status":
            value = _status(value, feed.format.own_statuses)
        elif name == "account_id" and not types[name].endswith("int"):
            value = F.when(~(value.contains("E+") & value.rlike(r"^\d[.,]\d+E\+\d+$")), value)  # a spreadsheet's doing
        standard[name] = value
        if types[name] not in ("double", "float") or logical_type not in ("number", "months"):
            faults[name] = given[name].isNotNull() & value.isNull()
    if types.get("days_past_due") == "string":
        code = F.upper(given["days_past_due"])
        faults["days_past_due"] &= ~code.isin(*_UNKNOWN_DELINQUENCY, *_FORECLOSED)
        standard["status"] = F.when(code.isin(*_FORECLOSED), "default").otherwise(standard["status"])
    if "days_past_due" in standard:
        days = standard["days_past_due"]
        standard["days_past_due"] = F.when(days >= 0, to_int(days))
        standard["_negative_days"] = days.between(-720, -28) & (days != -99)  # others are codes for "unknown"
        standard["_may_be_late"] = _may_be_late(standard, given, faults)
    if feed.role in ("months", "attributes") and "opened" in given:
        opened = standard["opened"]
        believed = believable_opening(opened, standard.get("month", opened), standard["term"])
        standard["opened"] = F.when(opened > F.lit(date(1970, 1, 1)), opened).otherwise(believed)  # spares most rows
    if feed.source.ids == "loose":
        standard["account_id"] = F.nullif(loose_id(standard["account_id"]), F.lit(""))
    if feed.bank:
        standard["bank"] = F.lit(feed.bank)
    return standard, faults


def _may_be_late(standard: dict[str, Column], given: dict[str, Column], faults: dict[str, Column]) -> Column:
    """Whether a row's arrears or status cannot be read, and is neither mere noise nor shown harmless by the rest."""

    def unread(name: str) -> Column:
        return F.lower(given[name].cast("string"))

    # Under `when`, the patterns are tried only on the rows that have a fault.
    doubtful = F.lit(False)
    if "days_past_due" in faults:
        doubtful |= F.when(faults["days_past_due"], unread("days_past_due").rlike(_SOUNDS_LATE))
    if "status" in faults:
        current = F.coalesce((standard["days_past_due"] == 0) & (standard["balance"] > 0), F.lit(False))
        status = unread("status")
        doubtful |= F.when(faults["status"], status.rlike("^[a-z0-9]") & (status.rlike(_SOUNDS_LATE) | ~current))
    return doubtful


def _status(text: Column, own: Collection[str]) -> Column:
    spelled = F.when(text.isin(*STATUSES), text)
    words = F.lower(text)
    spelled = spelled.when(words.isin(*own), words) if own else spelled
    for status, spellings in STATUSES.items():
        spelled = spelled.when(words.isin(*spellings, *(f"{word}." for word in spellings)), status)
    return spelled
