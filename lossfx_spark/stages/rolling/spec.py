"""What the `rolling` stage reads and writes."""

from lossfx_spark.stage import Stage
from lossfx_spark.warehouse.tables import COEFFICIENTS, METRICS, MODELS, Table

_MODEL = ("model", "string", "The model's name.")
_BANK = ("bank", "string", "The lender.")
_ACCOUNT = ("account_id", "string", "Unique within a bank.")
_WINDOW = ("window", "string", "The month in which the model was fitted, as `YYYY-MM`.")
_HORIZON = ("horizon", "int", "Months within which a default is predicted.")
_FIT = (_MODEL, _BANK, _WINDOW, _HORIZON)
_INTERVAL = (("lower", "double", "Lower end of its 95% interval."), ("upper", "double", "Upper end."))
_SCORED = ("month", "date", "The latest month reported, which was scored.")
_PROBABILITY = ("probability", "double", "The chance of default within the horizon.")
_TRAINED_ON = ("trained_on", "string", "The bank whose model was used: another's, where this one has none.")
_CONFUSION = (
    ("true_positives", "bigint", "Flagged accounts that went bad."),
    ("false_positives", "bigint", "Flagged accounts that did not."),
    ("false_negatives", "bigint", "Accounts that went bad unflagged."),
    ("true_negatives", "bigint", "Accounts that were neither flagged nor bad."),
)

FEATURE_ROWS = Table(
    "rolling_features",
    "The accounts' monthly features in the study's months, to which a refresh adds. Not for use outside lossfx.",
    (_BANK, _ACCOUNT, ("month", "date", "The month.")),
    open_ended=True,
    partition_by="month",
)
SCORES = Table(
    "scores",
    "Each open account's chance of default, from the latest fit of each model at each horizon.",
    (
        *(_MODEL, _BANK, _ACCOUNT, _SCORED, _HORIZON, _PROBABILITY),
        ("flagged", "boolean", "Whether that reaches the model's threshold."),
        *(_WINDOW, _TRAINED_ON),
    ),
)
SCORE_SUMMARY = Table(
    "score_summary",
    "The `scores` table in totals, by model, bank and horizon.",
    (
        *(*_FIT, _SCORED, _TRAINED_ON),
        ("accounts", "bigint", "Open accounts scored."),
        ("flagged", "bigint", "Those at or above the threshold."),
        ("expected_defaults", "double", "The sum of their probabilities, flagged or not."),
        ("drift", "double", "The population stability index of the scores, against the model's validation rows."),
    ),
)
WATCH_LIST = Table(
    "watch_list",
    "Each bank's riskiest open accounts, by the first model at the shortest horizon.",
    (
        _BANK,
        ("rank", "int", "1 is the riskiest."),
        *(_ACCOUNT, _SCORED, _MODEL, _HORIZON, _PROBABILITY),
        ("balance", "double", "What it owes."),
        ("reasons", "array<string>", "Up to three features that raise its risk most, strongest first."),
    ),
)
WINDOWS = Table(
    "rolling_windows",
    "Every fit that the rolling study planned, and what became of it.",
    (
        *_FIT,
        ("status", "string", "`tested`, `fitted` (it cannot be tested yet) or `skipped`."),
        ("reason", "string", "Why it was skipped, or has not been tested."),
        ("training_from", "date", "The first snapshot in its training data."),
        ("training_to", "date", "The last one."),
        ("rows", "bigint", "Training and validation rows, after sampling."),
        ("defaults", "bigint", "The accounts among them that defaulted."),
        ("converged", "boolean", "Whether the fit converged. Null if skipped."),
        ("threshold", "double", "The probability from which an account is flagged, chosen on validation accounts."),
        ("training_hash", "string", "Of the training data. While it holds, a refresh keeps the model."),
        ("test_hash", "string", "Of the month's models and test data. While it holds, a refresh keeps the results."),
    ),
)
THRESHOLDS = Table(
    "rolling_thresholds",
    "How each rolling model would have done on its test accounts at other thresholds.",
    (
        *_FIT,
        ("threshold", "double", "An account is flagged at or above this probability."),
        *_CONFUSION,
        ("f1", "double", "The harmonic mean of precision and recall."),
        ("kappa", "double", "Cohen's kappa."),
    ),
)
CALIBRATION = Table(
    "rolling_calibration",
    "Predicted and actual default rates on each rolling model's test accounts.",
    (
        *_FIT,
        ("bin", "int", "Up to ten bins of about equal size. 1 is the safest."),
        ("rows", "bigint", "Accounts in the bin."),
        ("predicted", "double", "Their mean probability."),
        ("actual", "double", "The share that went bad."),
    ),
)
VALUE_ADDED = Table(
    "value_added",
    "What cutting the lines of flagged test accounts would have saved, at each assumed run-up.",
    (
        *_FIT,
        ("run_up", "double", "The growth in a bad account's balance that a cut prevents, as a share."),
        ("value_added", "double", "The savings as a share of those from perfect foresight, with equal balances."),
        *_INTERVAL,
        ("savings", "double", "The savings in money, from each account's own balance. Null without balances."),
        ("perfect_savings", "double", "The same with perfect foresight."),
    ),
)
LINE_CUTS = Table(
    "line_cuts",
    "Whether each bank cut the lines of the accounts that a model flagged, in each quarter after the forecast.",
    (
        *_FIT,
        ("quarter", "int", "1 is the three months after `window`."),
        ("accounts", "bigint", "Accounts open in `window` that were still open in that quarter."),
        ("cuts", "bigint", "Those whose limit was lowered in it."),
        ("flagged", "bigint", "Those of `accounts` that the model had flagged."),
        ("flagged_cuts", "bigint", "Those that were flagged and cut."),
        ("ratio", "double", "The share of flagged accounts cut, over the share of all accounts cut."),
        *_INTERVAL,
    ),
)
CROSS_BANK = Table(
    "cross_bank",
    "Each bank's models, with their own thresholds, on every bank's test accounts at the shortest horizon.",
    (
        *_FIT,
        ("trained_on", "string", "The bank whose model was tested on `bank`."),
        *_CONFUSION,
        ("auc", "double", "The area under the ROC curve."),
        ("value_added", "double", "At the configured run-up."),
    ),
)
RANKINGS = Table(
    "attribute_rankings",
    "How much each attribute mattered to each bank's models, over all windows.",
    (
        *(_MODEL, _BANK, _HORIZON),
        ("attribute", "string", "The feature."),
        ("log_instances", "double", "The mean log of the rows that its splits classified. Null for a logit."),
        ("depth", "double", "The mean depth of its highest split; 0 is the root. Null for a logit."),
        ("selected", "int", "The number of windows whose model split on it. Null for a logit."),
        ("importance", "double", "Its mean share of the gain from splits, or of the spread in a logit's log-odds."),
        ("rank", "double", "By the sum of the three criteria, standardised; for a logit, by importance. 1 is first."),
    ),
)
AGREEMENT = Table(
    "attribute_agreement",
    "Rank correlations between attribute rankings.",
    (
        _MODEL,
        ("between", "string", "`banks`, `horizons` or `criteria`."),
        ("first", "string", "One bank, horizon or criterion."),
        ("second", "string", "Another."),
        ("correlation", "double", "Spearman's, between their mean ranks."),
    ),
)

TEST_TABLES = (METRICS, THRESHOLDS, CALIBRATION, VALUE_ADDED, LINE_CUTS, CROSS_BANK)
"""Each of their rows comes from the test of one window."""

ROLLING = Stage(
    "rolling",
    "lossfx_spark.stages.rolling.stage",
    writes=(
        *(SCORES, SCORE_SUMMARY, WATCH_LIST, WINDOWS, MODELS, COEFFICIENTS),
        *(*TEST_TABLES, RANKINGS, AGREEMENT, FEATURE_ROWS),
    ),
    settings=("rolling", "default"),
    reads=lambda config: ("accounts", "panel", "cells", "features", *(("macro", "crosswalk") if config.macro else ())),
    precheck="lossfx_spark.stages.rolling.stage",
)
