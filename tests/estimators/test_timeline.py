"""Against looking each month up in a dictionary."""

import numpy as np
import pytest

from lossfx_spark.estimators.timeline import Timeline


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_what_a_lookup_by_account_and_month_does(seed):
    random = np.random.default_rng(seed)
    places = random.choice(5 * 30, size=random.choice([1, 2, 5, 100]), replace=False)
    account, month = places // 30, places % 30 - 10  # some are before 1970
    values = np.where(random.random(len(places)) < 0.2, np.nan, random.normal(size=len(places)))
    order, timeline = Timeline.sorting(account, month)
    values = values[order]
    held = dict(zip(zip(account[order], month[order], strict=True), values, strict=True))
    assert list(held) == sorted(held)

    def summaries(summarise, months):
        found = ([held.get((own, now + step), np.nan) for step in months] for own, now in held)
        return [np.nan if np.isnan(each).all() else summarise(each) for each in found]

    for months in (range(-11, 1), range(-2, 1), range(1, 4), range(10, 13)):
        np.testing.assert_array_equal(timeline.highest(values, months), summaries(np.nanmax, months))
        np.testing.assert_allclose(timeline.mean(values, months), summaries(np.nanmean, months))
    for lag in (0, 1, 6):
        np.testing.assert_array_equal(timeline.lag(values, lag), summaries(np.nanmax, [-lag]))
    before = [[value for (other, then), value in held.items() if other == own and then < now] for own, now in held]
    np.testing.assert_array_equal(timeline.previous(values), [each[-1] if each else np.nan for each in before])
    assert timeline.is_last.tolist() == [now == month[account == own].max() for own, now in held]
