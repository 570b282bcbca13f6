"""What is compared with what, and the ratio aimed for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks import hazards, monthly_files, rolling, tapes, whole_runs
from benchmarks.measure import Side


class Comparison(NamedTuple):
    ours: Side
    peer: Side
    target: float | None
    """The most that our time may be, as a multiple of the peer's."""
    agree: Callable[[dict[str, Any], dict[str, Any]], tuple[bool, str]] | None = None
    prepare: Side | None = None
    """Untimed work that both sides start from."""


COMPARISONS = {
    "logit": Comparison(hazards.our_logit, hazards.peer_logit, 1 / 50, hazards.same_coefficients, hazards.store_tables),
    "xgboost": Comparison(hazards.our_trees, hazards.peer_trees, 1 / 20, hazards.same_log_loss, hazards.store_tables),
    "monthly_logit": Comparison(
        hazards.our_monthly_logit, hazards.peer_monthly_logit, 1 / 10, hazards.same_coefficients, hazards.store_tables
    ),
    "tape": Comparison(tapes.our_panel, tapes.two_scans_on_spark, 1.3, tapes.same_tables),
    "tape_sail": Comparison(tapes.our_panel_on_sail, tapes.peer_panel, 2.5, tapes.same_tables),
    "small_panel": Comparison(
        whole_runs.small_panel_on_sail, whole_runs.small_panel_on_spark, 1 / 5, tapes.same_tables
    ),
    "engines": Comparison(whole_runs.full_run_on_sail, whole_runs.full_run, 2 / 3, whole_runs.same_loss),
    "rolling": Comparison(rolling.our_study, rolling.peer_study, 1 / 6, rolling.no_worse, rolling.store_tables),
    "report": Comparison(whole_runs.full_run, hazards.peer_logit, 0.45, None, hazards.store_tables),
    "report_sail": Comparison(whole_runs.full_run_on_sail, hazards.peer_logit, 0.25, None, hazards.store_tables),
    "nothing_new": Comparison(
        whole_runs.nothing_new, whole_runs.start_spark, 1, whole_runs.nothing_ran, whole_runs.store_a_run
    ),
    "new_month": Comparison(
        whole_runs.new_month, whole_runs.full_run, 0.25, whole_runs.same_loss, whole_runs.store_all_but_the_last_month
    ),
    "new_month_sail": Comparison(
        whole_runs.new_month_on_sail,
        whole_runs.full_run_on_sail,
        0.25,
        whole_runs.same_loss,
        whole_runs.store_all_but_the_last_month,
    ),
    "long_history": Comparison(
        monthly_files.ten_years_on_spark, monthly_files.two_years_on_spark, 1.3, monthly_files.same_new_month
    ),
    "long_history_sail": Comparison(
        monthly_files.ten_years_on_sail, monthly_files.two_years_on_sail, 1.3, monthly_files.same_new_month
    ),
    "growth": Comparison(whole_runs.full_run, whole_runs.tenth_run, 11),
    "skew": Comparison(whole_runs.skewed_run, whole_runs.full_run, 2),
    "workers": Comparison(whole_runs.two_workers, whole_runs.one_worker, None, whole_runs.same_loss),
}
