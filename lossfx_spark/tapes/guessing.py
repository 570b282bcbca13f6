"""Guessing, from names and a sample of values, which of a file's columns are ours."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from lossfx_spark.tapes import dates
from lossfx_spark.tapes.feeds import is_bare_name
from lossfx_spark.tapes.formats import COLUMNS, STATUSES, Role
from lossfx_spark.tapes.layout import squash
from lossfx_spark.tapes.survey import MOSTLY
from lossfx_spark.tapes.values import Want, survey

_ACCOUNT, _WHEN = "(account|acct|loan|contract|card|agreement)", "(date|dt|d|month|mth|time|period|on)"
_NAMES = {
    "account_id": f"{_ACCOUNT}(id|no|nr|num|number|key|ref|identifier)?|id|(customer|client)(id|no|number)",
    "bank": "(bank|lender|institution|originator|issuer)(id|name)?",
    "opened": f"{_ACCOUNT}?(open|opened|opening|orig|origination|issue|issued|start|booking|booked|funded){_WHEN}"
    "|opened|vintage|originated|dateopened",
    "closed": f"(close|closed|closing|end|exit|termination){_WHEN}|closed|dateclosed",
    "month": f"(report|reporting|asof|snapshot|statement|cycle|obs|observation|performance|activity|year)?{_WHEN}(end)?"
    "|asof|snapshot|yyyymm|monthsbalance",
    "days_past_due": "dpd|days(pastdue|late|delinquent|delinq|overdue|inarrears)|(delinquency|delinq|arrears)days",
    "status": f"{_ACCOUNT}?(status|outcome)(code|time)?",
    "amount": "(loan|orig|original|funded|financed)?(amount|amnt|amt)(financed)?|(orig|original)(balance|upb|principal)"
    "|balanceorig(time)?",
    "balance": "(current|cur|curr|principal|outstanding|ending)?(balance|bal|upb)(time)?",
    "credit_limit": "(credit|card)?(limit|line)",
    "term": "(loan|orig|original)?(term|tenor)(months)?",
    "apr": "apr|(interest|int|note|orig|original)?rate(pct|percent)?|interestrateorig(time)?",
    "zip": "(zip|postal|post)(code|3|5)?",
    "state": "(addr|borrower|property)?state(code|origtime)?",
    "recovered": "recovered|recoveries|recoveryamount",
}
_MONTHS_LATE = "(months?|mths?|cycles?|payments?)(behind|late|pastdue|delinquent|delinq|inarrears)|delinquency(status)?"
_FLAGS = {
    "default": "(is)?(default(ed)?|charged?off)(flag|ind|time)?",
    "paid": "(is)?(payoff|paidoff|prepaid)(flag|ind|time)?",
}
_WORDS = {
    "default": "charge|default|writ|repo|foreclos|loss|^co$",
    "paid": "paid|pay.?off|prepay|closed|^pif$",
    "removed": "sold|transfer",
}
_NOMINAL_MONTH = "DATE '2020-01-01'"

Sample = Mapping[str, pa.Array]


def guess_columns(sample: Sample) -> tuple[Role, dict[str, str]]:
    """The part the file plays, and a name or expression for each of our columns that it seems to have."""
    found: dict[str, str] = {}
    for ours, pattern in _NAMES.items():
        names = [name for name in sample if name not in found.values() and re.fullmatch(pattern, squash(name))]
        if squash(ours) in map(squash, sample):
            names = [name for name in sample if squash(name) == squash(ours)]
        if fitting := [name for name in names if _fits(sample[name], ours)]:
            found[ours] = fitting[0]
    found.setdefault("account_id", next(iter(sample)))
    ids = sample[found["account_id"]]
    if "month" not in found and pc.count_distinct(ids).as_py() < 0.9 * len(ids):
        spare = (
            name for name in sample if name not in found.values() and _share(sample[name], None, "dates") >= MOSTLY
        )
        if dated := next(spare, None):
            found["month"] = dated
    standing = _standing(sample, found.pop("status", None), found.pop("days_past_due", None))
    for ours in ("month", "opened", "closed"):
        if ours in found and _share(sample[found[ours]], "date", "dates") < MOSTLY:
            found[ours] = f"add_months({_NOMINAL_MONTH}, {_quoted(found[ours])})"
    found |= standing
    role: Role = "months" if standing else "bureau"
    if "month" not in found:
        role = "loans" if {"opened", "status", "closed"} <= set(found) else "attributes"
    return role, {ours: found[ours] for ours in COLUMNS[role] if ours in found}


def guess_date_order(sample: Sample, names: list[str]) -> str | None:
    """None unless the values leave it open. The part that changes least is then taken for the day."""
    evidence = [survey(sample[name], "date" if name in names else None).counts for name in sample]
    if any(counts["day_first"] or counts["month_first"] for counts in evidence):
        return None
    for (_, values), counts in zip(sample.items(), evidence, strict=True):
        if counts["digits"] and not (counts["serial"] or counts["month_year"]):
            return "serial"
        if counts["order"]:
            days = pc.replace_substring_regex(values, dates.TIME_OF_DAY, "").drop_null().unique().to_pylist()
            read = [day for text in days if (day := dates.readings(text).get("day_first"))]
            return "day_first" if {day.day for day in read} == {1} else "month_first"
    return None


def _share(values: pa.Array, want: Want | None, label: str) -> float:
    counts = survey(values, want).counts
    return counts[label] / counts["values"] if counts["values"] else 1.0


def _fits(values: pa.Array, ours: str) -> bool:
    if ours in ("month", "opened", "closed"):
        return max(_share(values, "date", "dates"), _share(values, "number", "numbers")) >= MOSTLY
    return COLUMNS["months"][ours] in ("text", "key") or _share(values, "number", "numbers") >= 0.5


def _standing(sample: Sample, status: str | None, days: str | None) -> dict[str, str]:
    found = {"days_past_due": days} if days else {}
    behind = next((name for name in sample if re.fullmatch(_MONTHS_LATE, squash(name))), None)
    flags = {end: name for end, pattern in _FLAGS.items() for name in sample if re.fullmatch(pattern, squash(name))}
    coded = status is not None and bool(pc.any(pc.utf8_is_digit(sample[status])).as_py())
    if status and not coded:
        found["status"] = _from_words(status, sample[status].drop_null().unique().to_pylist()[:50])
    elif "default" in flags:
        cases = (
            f"WHEN lower({_quoted(name)}) IN ('1', '1.0', 'y', 'yes', 'true') THEN '{end}'"
            for end, name in flags.items()
        )
        unused = f" WHEN {_quoted(status)} IS NULL THEN NULL" if status else ""  # naming it keeps it from the features
        found["status"] = f"CASE {' '.join(cases)}{unused} ELSE 'open' END"
    elif coded and not behind:
        behind = status
    if behind and not days:
        found["days_past_due"] = f"30 * {_quoted(behind)}"
    return found


def _from_words(name: str, words: list[str]) -> str:
    known = {spelling: status for status, spellings in STATUSES.items() for spelling in spellings}
    words = sorted({word.lower() for word in words})
    if all(word in known for word in words):
        return name
    cases = []
    for word in (word for word in words if word not in known):
        status = next((status for status, pattern in _WORDS.items() if re.search(pattern, word)), "open")
        literal = word.replace("\\", "\\\\").replace("'", "\\'")
        cases.append(f"WHEN '{literal}' THEN '{status}'")
    return f"CASE lower({_quoted(name)}) {' '.join(cases)} ELSE {_quoted(name)} END"


def _quoted(name: str) -> str:
    return name if is_bare_name(name) and name.isascii() else "`" + name.replace("`", "``") + "`"
