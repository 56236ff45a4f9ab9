"""Newton's direction for the smoothed market: each period by itself, and then what ties them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from misnash_pyomo.markets.congestion.beliefs import diagonal
from misnash_pyomo.markets.congestion.smoothed import Residuals, Smoothed, picked, times
from misnash_pyomo.markets.congestion.supply import Supply
from misnash_pyomo.support.arrays import Floats, Indices

_RIDGE, _MULTIPLIER_RIDGE = 1e-6, 1e-9
_FEW_ENTRIES = 4  # A variable in more rows than this would fill the matrix if it were eliminated.
_STRONGEST = 6  # The beliefs whose feedback is looked at together.


class Direction(NamedTuple):
    """By period, but for the `rest`: the variables that do not feed the market."""

    feeding: Floats
    variables: Floats
    room: Floats
    beliefs: Floats
    rest: Floats


class Ties:
    """The rows that tie feeding variables to others, such as those of stores, ramps and caps."""

    def __init__(self, supply: Supply) -> None:
        coupling, count = supply.coupling, len(supply.rows)
        self.rest = np.setdiff1d(np.arange(count - 1), supply.feeding)
        entries = abs(coupling) > 0
        self.is_tied = np.zeros(count, bool)
        self.is_tied[supply.feeding] = entries.sum(axis=1)[supply.feeding] > 0
        tied = self.is_tied[supply.feeding]
        self.sites, site = np.unique(supply.site[tied], return_inverse=True)

        is_kept = supply.is_multiplier | (entries.sum(axis=0) > _FEW_ENTRIES)
        is_kept |= entries @ (1 - supply.is_multiplier) > 0
        self.kept = self.rest[is_kept[self.rest]]
        self._rows, self._columns = coupling[self.kept], coupling[:, self.kept]
        self._own = self._rows[:, self.kept]
        cells = np.nonzero(tied)[0] * len(self.sites) + site, supply.feeding[tied]
        shape = len(tied) * len(self.sites), count
        self._fed = sparse.csr_array((supply.fed[tied], cells), shape)
        self._paid = sparse.csr_array((supply.paid[tied], cells), shape).T.tocsr()

    def solve(self, curvature: Floats, pull: Floats, rises: Floats) -> tuple[Floats, Floats]:
        """What the ties add to each variable's step, and to the injection at each of the sites.

        `rises` has, by period, the change in what these sites earn: with the ties held, and then
        for one more unit at each.
        """
        kept, periods = self.kept, np.arange(len(rises) + 1)
        inverse = 1 / curvature
        inverse[kept] = 0.0
        rows, columns = (
            self._rows.multiply(inverse).tocsr(),
            self._columns.multiply(inverse[:, None]).tocsr(),
        )
        fed, paid = self._fed @ columns, rows @ self._paid
        answers = sparse.bsr_array((rises[..., 1:], periods[:-1], periods)).tocsr()
        matrix = sparse.diags_array(curvature[kept]) + self._own - rows @ self._columns
        factors = splu(
            (matrix - paid @ (answers @ fed)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        solved = factors.solve(pull[kept] - rows @ pull - paid @ rises[..., 0].ravel())
        steps = -(columns @ solved)
        steps[kept] = solved
        steps[self.rest] += (inverse * pull)[self.rest]
        return steps, -(fed @ solved).reshape(len(rises), -1)


def direction(
    market: Smoothed,
    periods: Indices,
    found: Residuals,
    *,
    gap: float,
    products: Floats | float,
    stiffness: Floats | float,
    ties: Ties | None,
) -> Direction:
    """Towards `gap` for the bounds and `products` for the limits. `ties` need all the periods.

    `stiffness` adds to the feeding variables' curvature.
    """
    supply, free, lifts = market.supply, market.free, market.lifts[periods]
    beliefs, worth, room = market.beliefs[periods], market.worth[periods], market.room[periods]
    feeding, fed, paid = supply.feeding[periods], supply.fed[periods], supply.paid[periods]
    conduct, count = market.conduct[periods][..., None], beliefs.shape[1]

    def model(which: Indices, rows: Floats) -> tuple[Floats, Floats]:
        curvature, push = market.bounded.model(which, gap)
        ridge = np.where(supply.is_multiplier[which], _MULTIPLIER_RIDGE, _RIDGE)
        return supply.diagonal[which] + curvature + ridge, push - rows

    curvature, pull = model(feeding, found.supply)
    curvature += stiffness
    slope, alone = (supply.at_sites(fed * part / curvature, periods) for part in (paid, pull))

    # The operator's answer to its own residual, and to one more unit at each site.
    ratio, opening = room / worth, products / worth - room
    softness = np.pad(ratio, ((0, 0), (free, 0)))
    errors = found.operator - np.pad(opening, ((0, 0), (free, 0)))
    causes = np.concatenate([errors[..., None], lifts], axis=2)
    answers = -np.linalg.solve(market.matrix[periods] + diagonal(softness), causes)
    first, by_site = answers[..., 0], answers[..., 1:]

    # From here on the columns are: the residuals, one more unit at each tied site, each belief.
    interest = conduct * (market.belongs @ market.counts.T)
    falls = interest * (lifts.mT @ found.core @ lifts) - lifts.mT @ by_site
    markups = (
        conduct * (lifts.mT @ found.inverse[..., free:]) * (market.belongs @ found.pressure.mT)
    )
    sites = ties.sites if ties else np.zeros(0, np.intp)
    own = (times(lifts.mT, first) - times(falls, alone))[..., None]
    causes = np.concatenate([own, -falls[..., sites], -markups], axis=2)
    rises = np.linalg.solve(falls * slope[:, None] + np.eye(slope.shape[1]), causes)
    injections = slope[..., None] * rises
    injections[..., 0] += alone
    injections[:, sites, 1 + np.arange(len(sites))] += 1.0
    variables = by_site @ injections
    variables[..., 0] += first

    urges = (1 - beliefs + beliefs * ratio)[..., None] * variables[:, free:]
    urges[..., 0] += found.beliefs - beliefs * opening
    feedback = urges[..., -count:]
    inertia = _inertia(worth + room, feedback)
    changes = np.linalg.solve(diagonal(inertia) - feedback, urges[..., :-count])
    rises, variables = (a[..., :-count] + a[..., -count:] @ changes for a in (rises, variables))

    rest: Floats = np.zeros(0)
    amounts, steps = np.ones((len(periods), 1)), pull / curvature
    if ties:
        whole = np.ones((2, len(supply.rows)))
        whole[:, feeding] = curvature, pull
        whole[:, ties.rest] = model(ties.rest, market.own_rows(ties.rest))
        added, injected = ties.solve(whole[0], whole[1], rises[:, sites])
        amounts, steps, rest = (
            np.hstack([amounts, injected]),
            steps + added[feeding],
            added[ties.rest],
        )
    steps += paid / curvature * picked(times(rises, amounts), supply.site[periods])
    variables = times(variables, amounts)
    opened = opening - ratio * variables[:, free:]
    return Direction(steps, variables, opened, times(changes, amounts), rest)


def _inertia(natural: Floats, feedback: Floats) -> Floats:
    """Newton's own term, and enough more to outweigh any feedback that feeds on itself.

    A firm behind a line fills it the more, the more it believes it full. Newton's method would
    then step against the residual, towards a belief that the least error would overturn.
    """
    own = np.diagonal(feedback, axis1=1, axis2=2)
    inertia = natural + 2 * np.maximum(own, 0.0)
    gains = feedback / inertia[..., None]
    doubtful = np.flatnonzero(np.abs(gains).sum(axis=2).max(axis=1) > 0.5)
    strongest = np.argsort(-np.abs(own / inertia)[doubtful], axis=1)[:, :_STRONGEST]
    gains = gains[doubtful[:, None, None], strongest[..., None], strongest[:, None]]
    inertia[doubtful] *= np.maximum(2 * np.linalg.eigvals(gains).real.max(axis=1), 1.0)[:, None]
    return inertia
