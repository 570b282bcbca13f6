from datetime import date

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lossfx_spark.ingest.parsing import dates
from lossfx_spark.ingest.parsing.values import convert, survey, trimmed


def read(values, logical_type, **answers):
    stored = pa.date32() if logical_type == "date" else pa.float64()
    return convert(trimmed(pa.array(values, pa.string())), logical_type, answers, stored).to_pylist()


@pytest.mark.parametrize(
    ("text", "number"),
    {
        " 36 months": 36,
        " 10.65%": 10.65,
        "$1,200.50": 1200.5,
        "10+ years": 10,
        "< 1 year": 0,
        "(1,200.50)": -1200.5,
        "($45)": -45,
        "-$45": -45,
        "$-45": -45,
        "45.5-": -45.5,
        "−3": -3,
        "1.200,50 €": 1200.5,
        "1\u00a0200,5": 1200.5,
        "1'234'567.25": 1234567.25,
        "12,34,567.5": 1234567.5,
        "USD 12": 12,
        "1.5E+03": 1500,
        "0,125": 0.125,
        "１２": 12,
        **dict.fromkeys(["n/a", "-", "", "XX", "1d", "inf", "1,2,3", "12 34", "1e999"]),
    }.items(),
)
def test_numbers(text, number):
    assert read([text], "number") == [number]


def test_a_term_in_years_becomes_months():
    assert read(["5 years", "36 months", "48"], "months") == [60, 36, 48]


@pytest.mark.parametrize(
    "text",
    [
        *("2014-09-15", "Sep-2014", "2014-09", "2014/9/15", "201409", "20140915", "092014", "92014", "09/2014"),
        *("Sep-14", "14-Sep", "September 2014", "Sept. 15th, 2014", "15-Sep-2014", "15SEP2014:00:00:00", "2014M09"),
        *("15/09/2014", "09/15/2014", "9/15/14 3:05 PM", "01.09.2014", "2014-09-30T23:59:59+02:00", "41897"),
        *("201409.0", "Mon, 15 Sep 2014 10:00:00 GMT", "1410739200", "2014年9月15日"),
    ],
)
def test_spellings_of_one_month(text):
    assert read([text], "date")[0].replace(day=1) == date(2014, 9, 1)


def test_two_digit_years_and_lost_zeros():
    assert read(["Jan-85", "Jan-46", "Jan-09"], "date") == [date(1985, 1, 1), date(1946, 1, 1), date(2009, 1, 1)]
    assert read(["12009", "122009"], "date") == [date(2009, 1, 1), date(2009, 12, 1)]


def test_what_is_not_a_date():
    assert read(["2014-13-01", "2014-02-30", "2014", "soon", "01/02/2024", "9999-12-31"], "date") == [None] * 6


def test_a_convention_rules_out_the_other_reading():
    assert read(["01/02/2024", "13/02/2024"], "date", order="month_first") == [date(2024, 1, 2), None]
    assert read(["1.234", "1.5"], "number", decimal=",") == [1234, None]


def test_as_text_nothing_is_lost():
    assert convert(pa.array(["$1,200", "RA", "."]), "number", {}, pa.string()).to_pylist() == ["1200", "RA", None]


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_money_in_any_locale_comes_back(cents, marks):
    texts = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    assert read(texts, "number", decimal=marks[1]) == [value / 100 for value in cents]


@given(st.lists(st.text("0123456789.,-/ $%eJan()", max_size=10), min_size=1), st.sampled_from(["number", "date"]))
def test_the_survey_counts_what_conversion_will_lose(texts, logical_type):
    counts = survey(trimmed(pa.array(texts)), logical_type).counts
    converted = read(texts, logical_type, decimal=".", order="day_first", digits="serial")
    lost = counts["unread"] + counts[","] + counts["month_first"] + counts["month_year"]
    assert sum(value is not None for value in converted) == counts["values"] - lost


ODD_DAYS = ["2021-02-30", "1899-12-31", "2200-01-01", "20210101", "2021-01-01 10:00", "2021-1-5", "n/a", "2021-13-01"]


@given(
    st.lists(st.dates(date(1900, 1, 1), date(2199, 12, 31)).map(str), min_size=1, max_size=6),
    st.lists(st.sampled_from(ODD_DAYS), max_size=1),
    st.sampled_from(["date", None]),
)
def test_the_shortcut_for_iso_dates_changes_nothing(days, odd, logical_type):
    text = pa.array([*days, *odd])
    quick = survey(text, logical_type), read(text, "date")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dates, "all_iso", lambda values: None)
        assert quick == (survey(text, logical_type), read(text, "date"))
    assert quick[1][: len(days)] == list(map(date.fromisoformat, days))
