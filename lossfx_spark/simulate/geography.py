"""Where simulated borrowers live. States and ZIP prefixes are real; the ZIPs and counties in them are made up."""

from __future__ import annotations

import numpy as np
import pandas as pd

STATES = pd.DataFrame(
    [
        ("CA", "06", 900, 20),
        ("TX", "48", 750, 16),
        ("FL", "12", 320, 12),
        ("NY", "36", 120, 10),
        ("IL", "17", 600, 7),
        ("OH", "39", 430, 6),
        ("GA", "13", 300, 6),
        ("MI", "26", 480, 6),
        ("AZ", "04", 850, 5),
        ("WA", "53", 980, 5),
        ("MA", "25", 10, 4),
        ("CO", "08", 800, 3),
    ],
    columns=["state", "fips", "first_prefix", "weight"],
)
_PREFIXES = 3
_ZIPS_IN_PREFIX = 5

PLACES = pd.DataFrame(
    [
        (f"{first + prefix:03}{10 + number}", state, index, prefix, number)
        for index, (state, first) in enumerate(zip(STATES.state, STATES.first_prefix, strict=True))
        for prefix in range(_PREFIXES)
        for number in range(_ZIPS_IN_PREFIX)
    ],
    columns=["zip", "state", "state_index", "prefix", "number"],
)


def draw_places(rng: np.random.Generator, count: int) -> np.ndarray:
    """Rows of `PLACES`."""
    weight = STATES.weight.to_numpy()[PLACES.state_index]
    return rng.choice(len(PLACES), count, p=weight / weight.sum())


def crosswalk() -> pd.DataFrame:
    """In HUD's layout. Each prefix has a county, and its last ZIP straddles the next."""
    fips = STATES.fips.to_numpy()[PLACES.state_index]
    straddles = PLACES.number == _ZIPS_IN_PREFIX - 1

    def rows(prefix: pd.Series, share: np.ndarray) -> pd.DataFrame:
        county = fips + (2 * prefix + 1).astype(str).str.zfill(3)
        return pd.DataFrame({"ZIP": PLACES.zip, "COUNTY": county, "RES_RATIO": share, "TOT_RATIO": share})

    home = rows(PLACES.prefix, np.where(straddles, 0.7, 1.0))
    beside = rows((PLACES.prefix + 1) % _PREFIXES, np.full(len(PLACES), 0.3))[straddles]
    return pd.concat([home, beside]).sort_values(["ZIP", "COUNTY"])
