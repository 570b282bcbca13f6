"""One batch of auto loans, lived through month by month."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lossfx_spark.simulate.auto_truth import (
    LONGEST_TERM,
    MISSED_PAYMENTS,
    PAYOFF_COEFFICIENTS,
    RECOVERY,
    VINTAGES,
    Truth,
    effect_of,
    probability,
)
from lossfx_spark.simulate.economy import HORIZON, LAST_MONTH, Economy
from lossfx_spark.simulate.geography import PLACES, draw_places
from lossfx_spark.simulate.output import dates, labels

STATUSES = ("open", "paid", "default")
_AGES = np.arange(1, LONGEST_TERM + 1)
_ARRIVED = np.array(RECOVERY["share_arrived_by_month"])


def originate(rng: np.random.Generator, economy: Economy, bank: np.ndarray) -> pd.DataFrame:
    """Lenders differ in whom they lend to and what they charge, but not in how a given loan behaves."""
    count = len(bank)
    vintage, place = rng.choice(VINTAGES, count), draw_places(rng, count)
    score = np.clip(rng.normal(690 + 25 * np.cos(2.4 * bank), 50), 450, 850).round()
    used = rng.random(count) < 0.5
    funding = economy.national["policy_rate"][economy.at(vintage)] + 0.8 * np.sin(1.7 * bank)
    wealth = np.clip(rng.standard_normal(count), -2.5, 2.5)
    dealer = rng.random(count) < 0.5
    return pd.DataFrame(
        {
            "bank": bank,
            "vintage": vintage,
            "amount": (rng.lognormal(np.where(used, 9.7, 10.2), 0.3) / 50).round() * 50,
            "term": rng.choice([36, 48, 60, 72], count, p=[0.1, 0.2, 0.4, 0.3]),
            "apr": np.clip(funding + 5 + used - 0.03 * (score - 690) + rng.normal(0, 0.8, count), 0.9, 25).round(2),
            "zip": PLACES.zip.to_numpy()[place],
            "state": PLACES.state.to_numpy()[place],
            "score": score,
            "ltv": np.clip(rng.normal(95, 15, count), 40, 150).round(1),
            "dti": np.clip(rng.normal(32, 9, count), 3, 65).round(1),
            "income": (62_000 + 16_000 * wealth).round(-2),
            "vehicle": np.where(used, "used", "new"),
            "channel": np.where(dealer, "dealer", "direct"),
            "state_index": PLACES.state_index.to_numpy()[place],
            # Dealers overstate incomes: a high one is a bad sign there, and a good one elsewhere.
            "interaction": np.where(dealer, wealth, -wealth),
        }
    )


class Batch:
    """Each loan's whole life is drawn, the part after the last month of history included."""

    def __init__(self, rng: np.random.Generator, loans: pd.DataFrame, truth: Truth, interaction: float) -> None:
        self.loans = loans
        self.vintage = loans.vintage.to_numpy()
        self.margin = effect_of(truth.coefficients, loans) + interaction * loans.interaction.to_numpy()
        self._default, self._payoff = self._hazards(truth)
        luck = rng.random(self._default.shape)
        ending = (luck < self._default + self._payoff).argmax(axis=1)
        every = np.arange(len(loans))
        self.final_age = ending + 1
        self.defaults = luck[every, ending] < self._default[every, ending]
        self.last_age = np.minimum(self.final_age, LAST_MONTH - self.vintage)
        self.status = np.where(self.final_age > self.last_age, 0, np.where(self.defaults, 2, 1))
        self.exposure = self._owed(every, self.final_age - MISSED_PAYMENTS)
        mean = probability(RECOVERY["intercept"] + effect_of(RECOVERY["coefficients"], loans))
        drawn = rng.beta(mean * RECOVERY["beta_precision"], (1 - mean) * RECOVERY["beta_precision"])
        self.recovery_rate = np.where(rng.random(len(loans)) < RECOVERY["nothing_recovered"], 0.0, drawn)
        self.mean_recovery_rate = (1 - RECOVERY["nothing_recovered"]) * mean
        # A spell of arrears that ends well: when it starts, and how many payments are missed.
        self._slip_age = rng.integers(1, 2 * LONGEST_TERM, len(loans))
        self._slip_length = rng.choice([1, 2], len(loans), p=[0.75, 0.25])

    def _hazards(self, truth: Truth) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each ending, by loan and age from 1, for a loan that has lasted until then."""
        first = self.vintage - VINTAGES[0]
        weather = (truth.environment.to_numpy() + truth.local)[
            self.loans.state_index.to_numpy()[:, None], first[:, None] + _AGES
        ]
        own = self.margin + truth.shocks.to_numpy()[first]
        default = probability(truth.lifecycle[1:] + weather + own[:, None])
        payoff = probability(truth.payoff[1:] + effect_of(PAYOFF_COEFFICIENTS, self.loans)[:, None])
        matures = self.loans.term.to_numpy()[:, None] <= _AGES
        return default, np.where(matures, 1 - default, np.minimum(payoff, 1 - default))

    def _owed(self, loan: np.ndarray, payments: np.ndarray) -> np.ndarray:
        growth, term = 1 + self.loans.apr.to_numpy()[loan] / 1200, self.loans.term.to_numpy()[loan]
        left = (growth**term - growth ** np.clip(payments, 0, term)) / (growth**term - 1)
        return (self.loans.amount.to_numpy()[loan] * left).round(2)

    def state_at(self, loan: np.ndarray, age: np.ndarray) -> dict[str, np.ndarray]:
        """What the tape says of these loans at these ages."""
        to_go, defaults = self.final_age[loan] - age, self.defaults[loan]
        status = np.where(to_go > 0, 0, np.where(defaults, 2, 1))
        slip = age - self._slip_age[loan] + 1
        cured = ~defaults | (to_go + slip > self._slip_length[loan] + MISSED_PAYMENTS)
        slipping = (slip >= 1) & (slip <= self._slip_length[loan]) & cured & (status == 0)
        missed = np.where(slipping, slip, defaults * np.clip(MISSED_PAYMENTS - to_go, 0, MISSED_PAYMENTS))
        balance = self._owed(loan, np.minimum(age, self.final_age[loan]) - missed)
        arrived = _ARRIVED[np.clip(-to_go, 0, len(_ARRIVED) - 1)]
        return {
            "status": status,
            "days_past_due": (30 * missed).astype("int32"),
            "balance": np.where(status == 1, 0.0, balance),
            "recovered": np.where(status == 2, (balance * self.recovery_rate[loan] * arrived).round(2), np.nan),
        }

    @property
    def reported_age(self) -> np.ndarray:
        """A defaulted loan stays on the tape while its recoveries come in."""
        return np.minimum(self.final_age + self.defaults * (len(_ARRIVED) - 1), LAST_MONTH - self.vintage)

    def monthly_rows(self, banks: list[str], ids: pa.Array) -> dict[str, Any]:
        counts = self.reported_age
        loan = np.repeat(np.arange(len(counts)), counts)
        age = np.arange(len(loan)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
        state = self.state_at(loan, age)
        return {
            "bank": labels(self.loans.bank.to_numpy()[loan], banks),
            "account_id": labels(loan, ids),
            "month": dates(self.vintage[loan] + age),
            **state,
            "status": labels(state["status"], STATUSES),
        }

    def outlook(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The open loans, and their expected defaults and gross loss in each month of the true future."""
        loan = np.flatnonzero(self.status == 0)
        age = self.last_age[loan, None] + np.arange(1, HORIZON + 1)
        cell = (loan[:, None], np.minimum(age, LONGEST_TERM) - 1)
        default, ends = self._default[cell], self._default[cell] + self._payoff[cell]
        lasted = np.cumprod(np.column_stack([np.ones(len(loan)), np.clip(1 - ends[:, :-1], 0, 1)]), axis=1)
        return loan, lasted * default, lasted * default * self._owed(loan[:, None], age - MISSED_PAYMENTS)
