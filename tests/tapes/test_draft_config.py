import pytest
import yaml

from lossfx_spark.errors import LossfxError
from lossfx_spark.tapes.draft_config import draft_config
from tests.panel.support import build
from tests.tapes.support import write

TAPE = """Loan No;Report Date;Months Behind;Loan Status;Cur Bal
1;01/01/2020;0;Active;10,5
1;01/02/2020;3;Active;10,5
2;01/01/2020;0;Active;20,5
2;01/02/2020;0;Paid 'early';0
"""
ATTRIBUTES = "Loan No,Orig Date,Loan Amount,score\n1,2019-12-05,100,700\n2,2019-11-05,200,650\n"


def test_a_draft_marks_its_guesses_and_runs(tmp_path, spark):
    draft = draft_config([str(write(tmp_path, "tape #1.csv", TAPE)), str(write(tmp_path, "loans.csv", ATTRIBUTES))])
    assert "account_id: loan_no  # guess" in draft
    assert "dates: day_first  # guess" in draft
    accounts = build(tmp_path, spark, *yaml.safe_load(draft)["sources"])["accounts"].sort_values("account_id")
    assert accounts[["outcome", "last_age", "amount", "score"]].values.tolist() == [
        ["default", 2, 100, 700],
        ["paid", 3, 200, 650],
    ]


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("id,open_date,close_date,status\n1,2020-01,,open\n2,2020-01,2020-05,paid\n", "loans"),
        ("A title\nid,issue_d,loan_status,last_pymnt_d\n1,Dec-2011,Current,Jan-2013\n", "lending_club"),
        ("F07Q10000023|200703|1000|0" + "|" * 28 + "\n", "freddie_mac"),
        ("100006457919|08/01/2007||6.375" + "|" * 27 + "\n", "fannie_mae"),
    ],
)
def test_formats_are_recognised(tmp_path, content, format):
    (source,) = yaml.safe_load(draft_config([str(write(tmp_path, "tape", content))]))["sources"]
    assert source["format"] == format


def test_every_file_that_will_not_do_is_named(tmp_path):
    with pytest.raises(LossfxError, match=r"(?s)No file found at .*gone.*prices.csv does not look like a tape"):
        draft_config([str(tmp_path / "gone"), str(write(tmp_path, "prices.csv", "date,price\n2020-01,5\n"))])
