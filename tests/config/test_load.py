from datetime import date

import pytest

from lossfx_spark import LossfxError, load_config


def load(folder, text, overrides=None):
    (folder / "c.yaml").write_text(text)
    return load_config(folder / "c.yaml", overrides)


def test_paths_start_at_the_config_and_read_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("WHERE", "nightly")
    config = load(tmp_path, "warehouse: out/${WHERE}\nas_of: 2018-12\napc:\n")
    assert config.warehouse == str(tmp_path / "out" / "nightly")
    assert config.report_path == str(tmp_path / "out" / "nightly" / "report.html")
    assert config.as_of == date(2018, 12, 1)
    assert (config.apc is None, config.vintage is None) == (False, True)


@pytest.mark.parametrize("warehouse", ["risk.lossfx", "s3a://bucket/lossfx"])
def test_a_catalog_or_url_is_not_a_path(tmp_path, warehouse):
    assert load(tmp_path, f"warehouse: {warehouse}").warehouse == warehouse


def test_every_problem_is_reported_at_once(tmp_path):
    with pytest.raises(LossfxError) as caught:
        load(tmp_path, "warehous: w\nas_of: 2018-13\nseed: -1\nspark: {memroy: 2g}\nreport: ${NOT_SET_HERE}\napc: 3")
    assert sorted(caught.value.problems) == [
        "The config uses ${NOT_SET_HERE}, which is not set. Run `export NOT_SET_HERE=...` first.",
        "apc: should hold keys and values, but found 3.",
        "as_of: should be a month written YYYY-MM, such as 2018-12, but found '2018-13'.",
        "seed: should be greater than or equal to 0, but found -1.",
        "spark.memroy: unknown key. Did you mean 'memory'?",
        "warehous: unknown key. Did you mean 'warehouse'?",
        "warehouse: this key is required. Add it.",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("warehouse: w\nseed: 1\nseed: 2", "line 3.*'seed' is given twice"),
        ("warehouse: [w", "not valid YAML"),
        ("", "is not a config"),
        ("warehouse: w\nas_of: 2018-13-45", "impossible date"),
        ("warehouse: !!python/name:os.getcwd ''", "not valid YAML"),
    ],
)
def test_bad_yaml_is_explained(tmp_path, text, message):
    with pytest.raises(LossfxError, match=message):
        load(tmp_path, text)


def test_overrides_reach_into_sections_lists_and_spark_options(tmp_path):
    text = "warehouse: w\nsources: [{format: lending_club, path: a.csv}]"
    overrides = {"sources.0.bank": "north", "default.days_past_due": 60, "spark.options.spark.sql.ansi.enabled": False}
    config = load(tmp_path, text, overrides)
    assert (config.sources[0].bank, config.default.days_past_due) == ("north", 60)
    assert config.spark.options == {"spark.sql.ansi.enabled": False}
    with pytest.raises(LossfxError, match="position from 0 to 0"):
        load(tmp_path, text, {"sources.1.bank": "south"})
