import pytest

from lossfx_spark import LossfxError
from lossfx_spark.files import find_files


def test_paths_folders_and_globs_find_data_but_not_markers(tmp_path):
    folder = tmp_path / "2024 [final]"
    (folder / "deep").mkdir(parents=True)
    for name in ("a.csv", "b.txt", "_SUCCESS", ".a.csv.crc", "~$a.csv", "deep/c.csv"):
        (folder / name).write_text("x")

    def names(*patterns):
        return [file.path.removeprefix(f"{folder}/") for file in find_files(f"{folder}/{p}" for p in patterns)]

    assert names("*.csv") == names("a.csv", "a.*") == ["a.csv"]
    assert names("") == ["a.csv", "b.txt", "deep/c.csv"]
    assert names("**/*.csv") == ["a.csv", "deep/c.csv"]
    with pytest.raises(LossfxError) as caught:
        names("a.csv", "*.parquet", "gone/x.csv")
    assert len(caught.value.problems) == 2
