"""A source table is new to a run only when its rows are."""

import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

from lossfx_spark.ingest.files.stored_tables import table_version
from tests.panel.support import build, random_tape


def test_only_a_change_of_rows_is_a_new_version(tmp_path):
    def version():
        return table_version(str(tmp_path), spark=None)

    for number in range(3):
        write_deltalake(tmp_path, pd.DataFrame({"n": [number]}), mode="append")
    seen = [version()]
    for change in (lambda table: table.delete("n = 1"), lambda table: table.update({"n": "n + 1"})):
        written = DeltaTable(tmp_path).version()
        DeltaTable(tmp_path).optimize.compact()
        DeltaTable(tmp_path).vacuum(0, dry_run=False, enforce_retention_duration=False)
        assert DeltaTable(tmp_path).version() > written
        assert version() == seen[-1]
        change(DeltaTable(tmp_path))
        assert version() not in seen
        seen.append(version())


@pytest.mark.lengthy
def test_a_run_after_compaction_has_nothing_to_do(tmp_path, spark):
    for _, rows in random_tape(0).groupby("bank"):
        write_deltalake(tmp_path / "tape", rows.reset_index(drop=True), mode="append")
    source = {"format": "account_months", "table": "tape"}
    build(tmp_path, spark, source)
    assert DeltaTable(tmp_path / "tape").optimize.compact()["numFilesRemoved"] == 2
    runs = build(tmp_path, spark, source)["runs"].sort_values("sequence")
    assert runs["status"].tolist() == ["succeeded", "skipped"]


@pytest.mark.delta
def test_optimizing_a_table_in_a_catalog_is_no_change(spark):
    for _ in range(2):
        spark.range(4).write.format("delta").mode("append").saveAsTable("compacted_tape")
    before = table_version("compacted_tape", lambda: spark)
    spark.sql("OPTIMIZE compacted_tape").collect()
    assert spark.sql("DESCRIBE HISTORY compacted_tape").first()["operation"] == "OPTIMIZE"
    assert table_version("compacted_tape", lambda: spark) == before
    spark.sql("DELETE FROM compacted_tape WHERE id = 1").collect()
    assert table_version("compacted_tape", lambda: spark) != before
