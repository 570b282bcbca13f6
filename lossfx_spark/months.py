"""Calendar months as dates on the first, and as consecutive whole numbers for arithmetic."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


def month_number(month: date) -> int:
    """Months since January 1970, which is how NumPy counts `datetime64[M]`."""
    return (month.year - 1970) * 12 + month.month - 1


def month_date(number: int) -> date:
    years, month = divmod(int(number), 12)
    return date(1970 + years, month + 1, 1)


def add_months(month: date, count: int) -> date:
    return month_date(month_number(month) + count)


def month_numbers(dates: Any) -> np.ndarray:
    """`month_number` for an array or Series of dates with none missing."""
    import numpy as np

    return np.asarray(dates, dtype="datetime64[M]").astype("int64")


def month_dates(numbers: Any) -> np.ndarray:
    import numpy as np

    return np.asarray(numbers, dtype="int64").astype("datetime64[M]").astype("datetime64[ns]")
