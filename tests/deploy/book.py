"""A small simulated book, and comparing what two runs made of it."""

import pandas as pd
import yaml
from pandas.api.types import is_list_like

from lossfx_spark.config.root import STAGE_SECTIONS
from lossfx_spark.simulate import simulate_book
from lossfx_spark.warehouse.tables import MODELS, RUNS, WARNINGS


def in_order(frame):
    lists = [name for name in frame if frame[name].dtype == object and frame[name].map(is_list_like).any()]
    for name in lists:  # a row for each element, so that numbers in lists are compared as numbers
        frame = frame.assign(**{f"{name} place": frame[name].map(lambda v: range(0 if v is None else len(v)))})
        frame = frame.assign(**{name: frame[name].map(lambda v: [] if v is None else v)})
        frame = frame.explode([name, f"{name} place"], ignore_index=True).infer_objects()
    labels = [name for name in frame if frame[name].dtype.kind != "f"]
    return frame.sort_values(labels + [name for name in frame if name not in labels]).reset_index(drop=True)


def assert_same_tables(found, expected, tables=None, rtol=1e-6):
    for table in tables or set(expected) - {RUNS.name, MODELS.name, WARNINGS.name}:
        pd.testing.assert_frame_equal(
            in_order(found[table]), in_order(expected[table]), rtol=rtol, atol=1e-9, obj=table
        )


def simulated_config(folder, *, accounts=3000, stages=None, **changes):
    """Simulates a book, and returns the path of its config with only `stages` on, or with all of them."""
    simulate_book(folder, "auto", accounts=accounts, banks=2, seed=1)
    path = folder / "config.yaml"
    settings = yaml.safe_load(path.read_text())
    off = [] if stages is None else [key for key in ("macro", *STAGE_SECTIONS) if key not in stages]
    settings = {key: value for key, value in settings.items() if key not in (*off, "report")}
    path.write_text(yaml.safe_dump(settings | changes))
    return path
