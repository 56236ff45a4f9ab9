"""How far noise that persists, or that is shared, widens an interval.

An estimate's error is a sum of terms, one for each batch of consecutive steps. The variance of
that sum is estimated from the terms' slowest cosine components, with Student's distribution for
their number (Lazarus, Lewis, Stock and Watson 2018), after prewhitening by one autoregressive lag.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.jit import jit

_FEWEST_BATCHES = 8
_MERGED = 4
_BATCH_COUNTS = (128, 32, 12)
# Independence is kept unless a test rejects it at this level, so that it costs no width.
_LEVEL = 0.01
_QUANTILE = NormalDist().inv_cdf(1 - _LEVEL)
_FEWEST_DEGREES = 2


def long_run_variance(
    variance: Floats, freedom: Floats, terms: Floats, expected: Floats
) -> tuple[Floats, Floats]:
    """The variances and degrees of freedom of some estimates, whatever the noise.

    Args:
        variance: Per estimate, if all noise were independent.
        freedom: The degrees of freedom of those.
        terms: Batches by estimates: what each batch adds to the error, by its residuals.
        expected: The variance of each term, if all noise were independent.
    """
    factor, degrees = _inflation(terms, expected, 1)
    # A slow drift under quick noise shows only between longer batches.
    slow, fewer = _inflation(terms, expected, _MERGED)
    wider = slow > 2 * np.maximum(factor, 1)
    factor, degrees = np.where(wider, slow, factor), np.where(wider, fewer, degrees)
    return variance * factor, np.minimum(freedom, degrees)


def persistent_variance(terms: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """As `long_run_variance`, where nobody expects independence. NaN if too few batches count.

    Noise may persist on any scale of time, so of several lengths of batch the widest counts.
    """
    from scipy.special import stdtrit

    count, width = terms.shape
    variance, degrees, widest = np.full((3, width), np.nan)
    for batches in sorted({min(count, most) for most in _BATCH_COUNTS}):
        starts = np.arange(batches) * count // batches
        merged, shares = (np.add.reduceat(part, starts) for part in (terms, expected))
        scaled, statistics = np.zeros((batches, width)), np.empty((3, width))
        _describe(merged, shares, 1, scaled, statistics)
        if len(usable := np.flatnonzero(~np.isnan(statistics[0]))):
            effective, _, lagged = statistics[:, usable]
            factor, freedom = _by_cosines(scaled[:, usable], lagged, effective)
            margin = factor * stdtrit(freedom, 0.975) ** 2
            wider = ~(margin <= widest[usable])
            for kept, found in (variance, factor), (degrees, freedom), (widest, margin):
                kept[usable[wider]] = found[wider]
    total = expected.sum(axis=0)
    return np.where((total > 0) & ~terms.any(axis=0), 0.0, variance * total), degrees


def _inflation(terms: Floats, expected: Floats, merged: int) -> tuple[Floats, Floats]:
    """The factor on each variance, and its degrees of freedom: 1 and ∞ for independent noise."""
    from scipy.special import chdtr

    count, width = terms.shape
    factor, degrees = np.ones(width), np.full(width, np.inf)
    if count < merged * _FEWEST_BATCHES:
        return factor, degrees
    scaled, statistics = np.zeros((-(-count // merged), width)), np.empty((3, width))
    _describe(terms, expected, merged, scaled, statistics)
    effective, energy, lagged = statistics
    chance = chdtr(effective - 1, energy * effective)
    rejected = (np.abs(chance - 0.5) > (1 - _LEVEL) / 2) | (lagged > _QUANTILE / np.sqrt(effective))
    if rejected.any():
        factor[rejected], degrees[rejected] = _by_cosines(
            scaled[:, rejected], lagged[rejected], effective[rejected]
        )
    return factor, degrees


@jit
def _describe(terms: Floats, expected: Floats, merged: int, scaled: Floats, out: Floats) -> None:
    """Merge and centre the terms, and scale them so that independent noise gives the energy 1.

    `out` gets how many of them count, their energy and their autocorrelation; NaN if too few do.
    """
    count = len(scaled)
    for n in range(terms.shape[1]):
        shares, total, mean = np.zeros(count), 0.0, 0.0
        for batch in range(len(terms)):
            scaled[batch // merged, n] += terms[batch, n]
            shares[batch // merged] += expected[batch, n]
            total, mean = total + expected[batch, n], mean + terms[batch, n] / count
        energy = products = squares = 0.0
        for batch in range(count):
            term = scaled[batch, n] = (scaled[batch, n] - mean) / np.sqrt(total)
            share = shares[batch] / total
            energy, squares = energy + term * term, squares + share * share
            products += term * scaled[batch - 1, n] if batch else 0.0
        # Forgetting, gaps and shrinking probes leave fewer batches that count.
        effective, lagged = 1 / squares, products / energy
        lagged += (1 + 3 * lagged) / effective  # Kendall's correction of its bias.
        usable = effective > _FEWEST_BATCHES - 1 and energy > 0
        out[0, n], out[1, n], out[2, n] = effective if usable else np.nan, energy, lagged


def _by_cosines(terms: Floats, lagged: Floats, effective: Floats) -> tuple[Floats, Floats]:
    """The variance of each column's sum, and its degrees of freedom."""
    count = len(terms)
    frequencies, cosines = _cosines(count)
    rho = np.clip(lagged, 0, 1 - 2 / effective)
    # The spectrum is nearly flat up to the frequency 1 − ρ, and prewhitening levels the rest.
    degrees = np.clip(effective * (1 - rho) / np.pi, _FEWEST_DEGREES, effective - 1)
    spent = count / effective - 1  # The components that the estimate itself has absorbed.
    used = np.minimum(np.ceil(degrees * count / effective + spent), count - 1)
    whitening = 1 + 2 * rho * (1 - np.cos(frequencies * (1 - spent / used))) / (1 - rho) ** 2
    power = (cosines @ terms) ** 2 * whitening * (np.arange(1, count)[:, None] <= used)
    return power.sum(axis=0) / (used - spent), (used - spent) * effective / count


@cache
def _cosines(count: int) -> tuple[Floats, Floats]:
    frequencies = np.pi * np.arange(1, count)[:, None] / count
    return frequencies, np.sqrt(2) * np.cos(frequencies * (np.arange(count) + 0.5))
