"""How well the data determine the fitted values.

Each time's errors pull the estimate by a known amount (Huber's sandwich). The variance of the sum
of those pulls allows for errors that persist, and that nodes and firms share.
"""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.intervals import Interval, interval
from misnash_pyomo.learning.estimation.long_run import persistent_variance
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.calibration.loss import Sample
from misnash_pyomo.support.arrays import Floats, Mask

_MOST_BATCHES = 128
# An eigenvalue of the normalised information that is 0, and the least part in its direction.
_SINGULAR, _INVOLVED = 1e-8, 1e-2
# Two values are hard to tell apart if their errors correlate so much, and are this share of them.
_ALIKE, _WIDE = 0.98, 0.01


class Uncertainty(NamedTuple):
    interval: Interval  # Within the bounds.
    status: list[str]
    notes: list[str]
    ends: Floats  # The values at both ends of each axis of the 95% region, in pairs of rows.


def uncertainty(
    inputs: Inputs, values: Floats, sample: Sample, errors: Floats, jacobian: Floats
) -> Uncertainty:
    units, sizes = sample.units(errors), inputs.sizes
    scaled, slopes = errors / units, jacobian / units[:, None]
    root = np.hypot(1, scaled)
    information = slopes.T @ (slopes * (sample.weights / root**3)[:, None])
    inverse, unseen = _inverse(information)
    pulls = slopes @ inverse * sample.weights[:, None] * sizes
    times = int(sample.time.max()) + 1
    batch = sample.time * min(times, _MOST_BATCHES) // times

    def by_batch(parts: Floats) -> Floats:
        return np.column_stack([np.bincount(batch, part) for part in parts.T])

    terms = by_batch(pulls * (scaled / root)[:, None])
    # A batch counts by the size of its pull: by the square, a day's hours would often be too few.
    variance, freedom = persistent_variance(terms, np.sqrt(by_batch(pulls**2)))
    found = interval(values, variance, freedom)
    axes = _axes(terms - terms.mean(axis=0), np.fmin(found.high - values, sizes + np.abs(values)))
    free = np.array([direction != 0 for direction in unseen], bool).reshape(-1, len(values))
    is_open = free.any(axis=0) | np.isnan(variance)
    found = Interval(
        values,
        np.where(is_open, np.nan, found.standard_error),
        np.where(is_open, inputs.low, np.maximum(found.low, inputs.low)),
        np.where(is_open, inputs.high, np.minimum(found.high, inputs.high)),
    )
    ends = [
        np.clip(values + sign * axis, inputs.low, inputs.high) for axis in axes for sign in (-1, 1)
    ]
    ends += [_farthest(inputs, values, sign * way * sizes) for way in unseen for sign in (-1, 1)]
    findings = _findings(inputs, found, _correlation(inverse), free, np.diag(information) > 0)
    return Uncertainty(found, *findings, np.array(ends))


def _inverse(information: Floats) -> tuple[Floats, list[Floats]]:
    """The inverse where there is one, and the directions in which there is none."""
    scale = np.sqrt(np.diag(information))
    seen = np.flatnonzero(scale)
    unseen = list(np.eye(len(scale))[scale == 0])
    strengths, vectors = np.linalg.eigh(_correlation(information)[np.ix_(seen, seen)])
    directions = np.zeros((len(scale), len(seen)))
    directions[seen] = vectors / scale[seen, None]
    is_null = strengths < _SINGULAR
    for k in np.flatnonzero(is_null):
        directions[seen[np.abs(vectors[:, k]) < _INVOLVED], k] = 0.0
        unseen.append(directions[:, k] / np.abs(directions[:, k]).max())
    kept = directions[:, ~is_null]
    return kept / strengths[~is_null] @ kept.T, unseen


def _correlation(covariance: Floats) -> Floats:
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    return covariance / scale / scale[:, None]


def _axes(terms: Floats, margins: Floats) -> Floats:
    """Independent moves, whose squares add up to those of the margins."""
    strengths, vectors = np.linalg.eigh(_correlation(terms.T @ terms))
    kept = strengths > _SINGULAR
    return (vectors[:, kept] * np.sqrt(strengths[kept])).T * margins


def _farthest(inputs: Inputs, values: Floats, move: Floats) -> Floats:
    """The values after this move, or as much of it as the bounds allow."""
    room = np.where(move > 0, inputs.high, inputs.low) - values
    share = (room[move != 0] / move[move != 0]).min(initial=1.0)
    return np.clip(values + share * move, inputs.low, inputs.high)


def _findings(
    inputs: Inputs, found: Interval, correlation: Floats, free: Mask, seen: Mask
) -> tuple[list[str], list[str]]:
    """A word for each value, and sentences on those that need care."""
    names, notes = list(map(str, inputs.values)), []
    status = np.full(len(names), "fitted", object)

    def say(which: Mask, word: str, sentence: str) -> None:
        if which.any():
            *others, last = (names[k] for k in np.flatnonzero(which))
            notes.append(sentence.format(f"{', '.join(others)} and {last}" if others else last))
            status[which & (status == "fitted")] = word

    say(
        ~seen,
        "not determined",
        "The data say nothing of {}: near the value shown, nothing observed depends on it. Another "
        "start, as INPUT=VALUE, may find a range in which something does.",
    )
    say(
        free.any(axis=0) & seen,
        "not told apart",
        "The data cannot tell {} apart: other combinations fit just as well.",
    )
    for end, bound in ("lower", inputs.low), ("upper", inputs.high):
        say(
            (found.value == bound) & seen,
            f"at {end} bound",
            f"On the {end} bound: {{}}. The data may ask for more than the input can give.",
        )
    wide = found.high - found.low > _WIDE * inputs.sizes
    wide &= ~np.isnan(found.standard_error)
    alike = np.triu((np.abs(correlation) > _ALIKE) & wide & wide[:, None], 1)
    for pair in np.argwhere(alike):
        say(
            np.isin(np.arange(len(names)), pair),
            "hardly told apart",
            "The data can hardly tell {} apart: their errors have a correlation of "
            f"{correlation[tuple(pair)]:.3f}.",
        )
    say(
        np.isnan(found.standard_error) & ~free.any(axis=0),
        "no interval",
        "Too few periods bear on {} for an interval, so the bounds stand in its place.",
    )
    return status.tolist(), notes
