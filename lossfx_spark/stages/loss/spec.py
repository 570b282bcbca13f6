"""What the `loss` stage reads and writes."""

from lossfx_spark.config.loss import NO_FEATURES
from lossfx_spark.config.root import Config
from lossfx_spark.config.vintage import HAZARDS
from lossfx_spark.stage import Stage
from lossfx_spark.stages.loss.overlay_spec import OVERLAY_COLUMNS, OVERLAY_NAMES, OVERLAYS, outside_inputs
from lossfx_spark.warehouse.tables import COEFFICIENTS, METRICS, Table

_SCENARIO = ("scenario", "string", "The scenario. Where there are several, `weighted` is their weighted sum.")
_BANK = ("bank", "string", "The lender.")
_VINTAGE = ("vintage", "date", "The month of opening.")
_STAGE = ("ifrs9_stage", "int", "1, 2 or 3. It is set by the weighted PD, and is the same in every scenario.")
_POOL = ("pool", "string", "The values of `loss.pools`, joined by `/`. With no pools, `all`.")
_STATUS = ("credit_status", "string", "`performing` (it has never defaulted), `cured` or `in_default`.")
_REASON = ("stage_reason", "string", "Why it is in that stage.")
_MONEY = (
    ("gross_loss", "double", "Expected principal owed at first default. Zero for an account that has had one."),
    ("net_loss", "double", "Expected write-offs less recoveries, from any default: first, repeat or present."),
    ("discounted_loss", "double", "The net loss, discounted to the reporting month."),
)
_LOSSES = (("defaults", "double", "Expected first defaults. For one account, the chance of one."), *_MONEY)
_ALLOWANCE = (
    "allowance",
    "double",
    "Under `ifrs9`, the discounted loss over 12 months in stage 1, and a lifetime otherwise. Under `cecl`, the "
    "lifetime loss.",
)
_FIGURES = (
    ("balance", "double", "Principal owed in the reporting month."),
    *_LOSSES,
    *((f"{name}_12m", kind, f"`{name}` from defaults up to 12 months from now.") for name, kind, _ in _LOSSES),
    _ALLOWANCE,
    ("undrawn_allowance", "double", "The part of `allowance` that is for expected drawings on unused limits."),
    *OVERLAY_COLUMNS,
)
_ACCOUNTS = ("accounts", "bigint", "Accounts on the books.")

INPUTS = Table(
    "loss_inputs",
    "Each account on the books, as the loss model reads it. The models' features follow these columns.",
    (
        _BANK,
        ("account_id", "string", "As in `accounts`."),
        _POOL,
        _VINTAGE,
        *((name, "string", "As in `accounts`.") for name in ("state", "zip")),
        ("term", "int", "As in `accounts`."),
        *((name, "double", "As in `accounts`.") for name in ("apr", "amount")),
        ("original_ltv", "double", "The column that `loss.collateral.ltv` names."),
        ("collateral_value", "double", "The column that `loss.collateral.value` names."),
        ("interest_only_months", "double", "The column that `loss.repayment.interest_only_months` names."),
        ("balloon", "double", "The column that `loss.repayment.balloon` names."),
        ("month", "date", "The month in which it was last reported."),
        ("balance", "double", "Principal owed then."),
        ("credit_limit", "double", "Its limit then."),
        ("days_past_due", "int", "Its arrears then."),
        ("forborne", "boolean", "Whether it was in forbearance then, by `loss.staging.forbearance`."),
        ("earlier_balance", "double", "Its first balance in the 12 months before, which shows how it repays."),
        ("earlier_age", "int", "Its age at that balance."),
        _STATUS,
        ("months_in_default", "int", "Null unless it is in default."),
        ("months_since_cure", "int", "Null unless it is cured."),
        ("on_probation", "boolean", "Whether it cured within `recovery.probation_months`."),
    ),
    open_ended=True,
)
LOSSES = Table(
    "losses",
    "What the accounts on the books are expected to lose, by the month of their next default.",
    (
        _SCENARIO,
        _BANK,
        _POOL,
        ("month", "date", "The month of default. For accounts now in default, the reporting month."),
        *_LOSSES,
        ("payoffs", "double", "Accounts expected to pay off."),
        ("balance", "double", "What the accounts not in default are expected to owe at the start of the month."),
    ),
)
ACCOUNT_LOSSES = Table(
    "account_losses",
    "The expected loss of each account on the books, in each scenario.",
    (
        _SCENARIO,
        _BANK,
        ("account_id", "string", "As in `accounts`."),
        _POOL,
        _VINTAGE,
        ("state", "string", "As in `accounts`."),
        _STATUS,
        _STAGE,
        _REASON,
        ("lifetime_pd", "double", "The weighted chance of its next default. 1 for an account in default."),
        ("origination_pd", "double", "The chance that was expected for the same months when it was opened."),
        *_FIGURES,
        OVERLAY_NAMES,
    ),
)
VINTAGE_LOSSES = Table(
    "vintage_losses",
    "`account_losses` summed by bank, pool, vintage and IFRS 9 stage.",
    (_SCENARIO, _BANK, _POOL, _VINTAGE, _STAGE, _ACCOUNTS, *_FIGURES),
)
STATE_LOSSES = Table(
    "state_losses",
    "`account_losses` summed by bank, pool and state.",
    (_SCENARIO, _BANK, _POOL, ("state", "string", "Null where it is not known."), _ACCOUNTS, *_FIGURES),
)
STATUS_LOSSES = Table(
    "status_losses",
    "`account_losses` summed by bank, pool, credit status and the reason for the stage.",
    (_SCENARIO, _BANK, _POOL, _STATUS, _STAGE, _REASON, _ACCOUNTS, *_FIGURES),
)
POOL_LOSSES = Table(
    "pool_losses",
    "Each pool's expected loss by its chosen method, beside what the other methods give. Filter on `chosen` to sum.",
    (
        _SCENARIO,
        _POOL,
        ("method", "string", "`hazard`, or one of those in `loss.methods`."),
        ("chosen", "boolean", "Whether the allowance uses it. Past 3,000 accounts the others are run on a sample."),
        _ACCOUNTS,
        *(each for each in _FIGURES if each not in OVERLAY_COLUMNS),
    ),
)
TOTALS = Table(
    "loss_totals",
    "The whole book's expected lifetime loss: one row for each scenario.",
    (
        _SCENARIO,
        ("month", "date", "The reporting month: the last on the tapes."),
        ("weight", "double", "The scenario's share of `weighted`. Null for that row itself."),
        _ACCOUNTS,
        *_FIGURES,
        *(
            (f"{name}_{end}", kind, f"The {end} end of the 95% range of `{name}`, given the scenario.")
            for name, kind, _ in _MONEY
            for end in ("lower", "upper")
        ),
    ),
)
CHANGES = Table(
    "loss_changes",
    "From the last run's weighted figures to this run's. A bank's steps add up to its new figures.",
    (
        _BANK,
        ("step", "string", "`previous`, then `exits`, `ageing`, `scenario`, `model` and `new_accounts`."),
        ("since", "date", "The last run's reporting month."),
        *_MONEY,
        _ALLOWANCE,
    ),
)
ENVIRONMENT = Table(
    "loss_environment",
    "The national environment for default, in log-odds against the long-run economy.",
    (
        ("scenario", "string", "The scenario. For the past, `history` as fitted, and `explained` by the drivers."),
        ("month", "date", "The month."),
        ("estimate", "double", "In log-odds."),
    ),
)
BACKTEST = Table(
    "loss_backtest",
    "Forecasts refitted as of past months, beside what the accounts then on the books went on to lose.",
    (
        ("origin", "date", "Nothing about the accounts after this month was used."),
        (
            "model",
            "string",
            "`long_run`: given only what was known. `actual`: given the economy as it turned out. The challengers, "
            "also without foresight: `age_curve` (past default and payoff rates by age), `vintage`, `warm` and "
            "`roll_rates`.",
        ),
        _POOL,
        ("month", "date", "The month of each account's next default. For those then in default, the origin."),
        ("defaults", "double", "First defaults forecast."),
        ("gross_loss", "double", "What they were forecast to owe."),
        ("net_loss", "double", "The loss forecast from all defaults, after cures and recoveries."),
        ("actual_defaults", "double", "First defaults that happened."),
        ("actual_gross_loss", "double", "What they owed. For a card under `cecl`, the part owed since the origin."),
        (
            "actual_net_loss",
            "double",
            "Write-offs less recoveries, with today's estimate for workouts that are unfinished. Null if the tapes "
            "show too few recoveries to measure.",
        ),
    ),
)
PAST_FORECASTS = Table(
    "past_forecasts",
    "The models and accounts of each backtest's origin, which later runs use again. Not for use outside lossfx.",
    (
        ("origin", "date", "As in `loss_backtest`."),
        ("reported", "date", "The last month that the tapes had reported by then."),
        ("fingerprint", "string", "A hash of the accounts, the macro history and the features that the fit saw."),
        ("body", "string", "The model, as JSON."),
        ("challengers", "string", "JSON: each challenger's model."),
        ("inputs", "string", "The accounts that are projected, as Parquet in Base64."),
        ("after_default", "string", "The accounts that were cured or in default, in the same form."),
    ),
)
BASIS = Table(
    "loss_basis",
    "One row: what the projection rested on. The next run explains its changes from it.",
    (
        ("month", "date", "The reporting month."),
        ("model", "string", "The hazard model used."),
        ("standard", "string", "`ifrs9` or `cecl`."),
        ("missed_payments", "double", "How far behind its schedule a loan is taken to be at default."),
        (
            "drawn_share",
            "double",
            "Of a card's unused limit, by a default a year away. Null if no open account has one.",
        ),
        ("arrears_months", "int", "For how many months today's delinquency changes the hazards. 0 if it does not."),
        ("body", "string", "Models, effects and scenario paths, as JSON."),
        ("refit_body", "string", "With `loss.closed_model`, the fresh fit that was not booked. Otherwise null."),
    ),
)


def hazard_name(config: Config) -> str:
    assert config.loss is not None
    fitted = [name for name in config.vintage.models if name in HAZARDS] if config.vintage else []
    return config.loss.model or next(iter(fitted), NO_FEATURES)


def has_given_offset(config: Config) -> bool:
    return bool(config.vintage and config.vintage.offset and any(name in HAZARDS for name in config.vintage.models))


def _reads(config: Config) -> list[str]:
    assert config.loss is not None
    return [
        *("accounts", "panel", "cells", "features", "roll_rates"),
        *(["macro", "crosswalk"] if config.macro else []),
        *(["vintage_apc"] if has_given_offset(config) else []),
        # The LGD is refitted here, as in each backtest. The recovery stage shows that fit, and warns of its gaps.
        *(["loss_rate"] if config.loss.loss_rate is None else []),
        *config.loss.forecast_tables,
    ]


LOSS = Stage(
    "loss",
    "lossfx_spark.stages.loss.stage",
    writes=(
        *(INPUTS, LOSSES, ACCOUNT_LOSSES, VINTAGE_LOSSES, STATE_LOSSES, STATUS_LOSSES, POOL_LOSSES),
        *(TOTALS, OVERLAYS),
        *(CHANGES, ENVIRONMENT, BACKTEST, PAST_FORECASTS, BASIS, COEFFICIENTS, METRICS),
    ),
    settings=("loss", "vintage", "apc", "recovery", "default", "sources"),
    reads=_reads,
    inputs=outside_inputs,
    precheck="lossfx_spark.stages.loss.stage",
)
