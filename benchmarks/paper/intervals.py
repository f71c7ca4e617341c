"""Means over images, with 95% confidence intervals from Student's t."""

import numpy as np
from scipy import stats


def interval(values):
    """The mean along the first axis, and the two ends of its interval. For a paired one, pass the differences."""
    values = np.asarray(values, float)
    mean, half = (
        values.mean(axis=0),
        stats.t.ppf(0.975, len(values) - 1) * values.std(axis=0, ddof=1) / len(values) ** 0.5,
    )
    return mean, mean - half, mean + half


def difference(first, second):
    return "{:+.3f} ({:+.3f} to {:+.3f})".format(*interval(np.subtract(first, second)))


def ratio(first, second):
    """The geometric mean of paired ratios."""
    return "{} ({} to {})".format(*map(figure, np.exp(interval(np.log(first) - np.log(second)))))


def figure(value):
    """Two significant digits, with no exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")
