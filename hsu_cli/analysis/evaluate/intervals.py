"""95% intervals for figures that are measured at a random sample of plots.

The plot is the unit of sampling: its materials, or its pixels, do not err independently. Each
interval has a closed form, so the same plots give the same interval in any order.
"""

from __future__ import annotations

import math

import numpy as np

from hsu_cli.base.arrays import Array

Interval = tuple[float, float] | tuple[None, None]

_TAIL = 0.025  # The chance that the true figure lies beyond each end.
MIN_PLOTS = 10  # Fewer say too little of how the errors of fractions vary.
_NO_INTERVAL = None, None


def interval_keys(figure: str) -> tuple[str, str]:
    """Return the names of the two ends of a figure's interval."""
    return f"{figure}_low", f"{figure}_high"


def error_intervals(errors: Array) -> dict[str, float | None]:
    """Return the intervals of the RMSE and the bias of errors (materials, plots), by key."""
    rmse: Interval = _NO_INTERVAL
    bias: Interval = _NO_INTERVAL
    if errors.shape[1] >= MIN_PLOTS:
        rmse = _rmse_interval(np.mean(errors**2, axis=0))
        bias = _mean_interval(errors.mean(axis=0))
    return _by_key("abundance_rmse", rmse) | _by_key("abundance_bias", bias)


def accuracy_interval(figure: str, hits: int, pixels_by_place: Array) -> dict[str, float | None]:
    """Return Wilson's interval for the share of some places' pixels that are right, by key.

    The pixels of a polygon may all be right or wrong together, so the size of the sample is Kish's
    effective number of places. For points, that is their count.
    """
    from scipy.special import ndtri

    if not (pixels := float(pixels_by_place.sum())):
        return _by_key(figure, _NO_INTERVAL)
    share = hits / pixels
    size = pixels**2 / np.sum(pixels_by_place.astype(float) ** 2)
    weight = float(ndtri(_TAIL) ** 2 / size)
    centre = (share + weight / 2) / (1 + weight)
    radius = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    low = centre - radius if share > 0 else 0.0
    high = centre + radius if share < 1 else 1.0
    return _by_key(figure, (low, high))


def _mean_interval(values: Array) -> Interval:
    """Return Student's interval for a mean."""
    from scipy.special import stdtrit

    count = len(values)
    radius = stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1) / math.sqrt(count)
    return float(values.mean() - radius), float(values.mean() + radius)


def _rmse_interval(squares: Array) -> Interval:
    """Return an interval for the root of the mean of squared errors.

    Their sum is taken as a gamma variable of the same mean and variance. A sample tends to miss the
    rare large errors that make up much of the RMSE, so the upper end allows for one more plot as
    bad as the worst, as Fay and Feuer's interval for a weighted sum of counts does.
    """
    low = _mean_square_quantile(squares, _TAIL)
    high = _mean_square_quantile(np.append(squares, squares.max()), 1 - _TAIL)
    return math.sqrt(low), math.sqrt(high)


def _mean_square_quantile(squares: Array, probability: float) -> float:
    from scipy.special import gammaincinv

    mean = float(squares.mean())
    if not (variance := squares.var(ddof=1) / len(squares)):
        return mean
    return float(gammaincinv(mean**2 / variance, probability) * variance / mean)


def _by_key(figure: str, interval: Interval) -> dict[str, float | None]:
    return dict(zip(interval_keys(figure), interval, strict=True))
