"""What is compared with what, and the ratio aimed for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks import hazards, monthly_files, rolling, tapes, whole_runs, wide
from benchmarks.measure import Side


class Comparison(NamedTuple):
    ours: Side
    peer: Side
    target: float | None
    """The most that our time may be, as a multiple of the peer's."""
    agree: Callable[[dict[str, Any], dict[str, Any]], tuple[bool, str]] | None = None
    prepare: Side | None = None
    """Untimed work that both sides start from."""
    stage: str | None = None
    """The one stage of our run that is timed, if not all of it is."""


SLOW_PEERS = (hazards.peer_logit, hazards.peer_trees, hazards.peer_monthly_logit, rolling.peer_study)
"""Their results are used again while neither their code nor the machine changes."""


def _on(engine: str) -> dict[str, Comparison]:
    def ours(work: Callable[..., None]) -> Side:
        return Side(work, engine)

    def monthly(work: Callable[..., None]) -> Side:
        return Side(work, engine, by_month=True)

    is_spark, whole, stored = engine == "spark", monthly(whole_runs.full_run), Side(hazards.store_tables)
    plain_panel, panel_target = (tapes.two_scans_on_spark, 1.3) if is_spark else (tapes.peer_panel, 2.5)
    same_loss, same_fit, glr = whole_runs.same_loss, hazards.same_coefficients, Side(hazards.peer_logit)
    but_one = Side(whole_runs.store_all_but_the_last_month, by_month=True)
    return {
        "logit": Comparison(ours(hazards.our_logit), glr, 1 / 50, same_fit, stored),
        "xgboost": Comparison(ours(hazards.our_trees), Side(hazards.peer_trees), 1 / 20, hazards.same_log_loss, stored),
        "monthly_logit": Comparison(
            ours(hazards.our_monthly_logit), Side(hazards.peer_monthly_logit), 1 / 10, same_fit, stored
        ),
        "rolling": Comparison(
            ours(rolling.our_study), Side(rolling.peer_study), 1 / 6, rolling.no_worse, Side(rolling.store_tables)
        ),
        "tape": Comparison(ours(tapes.our_panel), Side(plain_panel), panel_target, tapes.same_tables),
        "tape_by_month": Comparison(
            whole, Side(plain_panel, by_month=True), panel_target, tapes.same_tables, stage="panel"
        ),
        "wide": Comparison(ours(wide.our_panel), Side(wide.peer_copy), None, wide.same_rows),
        "report": Comparison(whole, glr, 0.45 if is_spark else 0.25, None, stored),
        "new_month": Comparison(monthly(whole_runs.new_month), whole, 0.25, same_loss, but_one),
        "long_history": Comparison(
            ours(monthly_files.after_ten_years), ours(monthly_files.after_two_years), 1.3, monthly_files.same_new_month
        ),
        "cores": Comparison(monthly(whole_runs.on_two_cores), monthly(whole_runs.on_one_core), 1 / 1.6, same_loss),
        "growth": Comparison(whole, monthly(whole_runs.tenth_run), 11),
    }


_SPARK, _SAIL = (Side(whole_runs.full_run, engine, by_month=True) for engine in ("spark", "sail"))
COMPARISONS = {
    **_on("spark"),
    **{f"{name}_sail": comparison for name, comparison in _on("sail").items()},
    "small_panel": Comparison(
        Side(whole_runs.small_panel, "sail"), Side(whole_runs.small_panel, "spark"), 1 / 5, tapes.same_tables
    ),
    "engines": Comparison(_SAIL, _SPARK, 2 / 3, whole_runs.same_loss),
    "nothing_new": Comparison(
        Side(whole_runs.nothing_new, by_month=True),
        Side(whole_runs.start_spark),
        1,
        whole_runs.nothing_ran,
        Side(whole_runs.store_a_run, by_month=True),
    ),
    "skew": Comparison(Side(whole_runs.skewed_run, "spark", by_month=True), _SPARK, 2),
    "workers": Comparison(Side(whole_runs.two_workers), Side(whole_runs.one_worker), None, whole_runs.same_loss),
}
