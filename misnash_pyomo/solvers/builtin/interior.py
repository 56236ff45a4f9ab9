"""Mehrotra's predictor-corrector interior-point method, over any solver of its Newton system.

It takes a few dozen steps on a monotone problem of any size, and may stall on others.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from misnash_pyomo.mcp.problem import NewtonSystem
from misnash_pyomo.solvers.builtin import interior_steps as passes
from misnash_pyomo.support.arrays import Floats, Mask

# It has stalled when this many steps fail to halve the error, or twice as many if it adapts.
_PATIENCE = 20
# It is jammed when so many steps in a row are shorter than this.
_JAMMED_STEPS, _JAMMED = 3, 0.05
_SMALLEST_ERROR = 1e-36
_ROUNDING = 1e-13
# The share of the way to the boundary that a step goes: with care, at first, and at the end.
_CAREFUL, _EARLY, _LATE = 0.9, 0.99, 0.9999
# A careful step aims at no less than this share of the present gap × multiplier.
_CAREFUL_AIM = 0.3
# A predictor shorter than this says little about the step's second-order term.
_SHORT = 0.1
# On a nonlinear problem, a step is halved while it multiplies the error by more than this.
_BEARABLE_GROWTH = 4.0
_HALVINGS = 20
# Projected steps end after so many, or at this gap × multiplier: then rounding may block them.
_PROJECTED_STEPS, _PROJECTED_GAP = 40, 1e-12
# Their predictor and corrector add these shares of the way to a full step, up to so many safe ones.
_OVERSHOOTS, _LONGEST = (0.5, 0.65), 10.0
_KEPT = 0.1  # Of its gap, for a variable that the projection stops.
_BELIEVED = 2.0  # A projected corrector cuts the predictor's relative changes to about this size.
_PARTS = 6  # For threads. Their number never depends on the cores, so that no result does.

Each = Callable[[Callable[[Any], Any], Any], Any]  # Maps a job over items, on many cores.
Run = Callable[..., Floats]


class Bounded(Protocol):
    lower: Floats
    upper: Floats
    is_linear: bool


class Start(NamedTuple):
    """A point inside the bounds, at which the system has been linearised."""

    x: Floats
    values: Floats
    multipliers: Floats  # Of the lower bounds and the upper ones, up to the last variable with any.
    weights: Floats | None = None  # Each pair's unit of gap × multiplier.
    row_sizes: Floats | None = None
    dual: Mask | None = None  # Given where primal and dual steps may differ in length.
    # Is told of `dual`, and of each step and the imbalance that it was to remove, in their units.
    adapt: Callable[[Mask, Floats, Floats], None] | None = None


class Iterate(NamedTuple):
    x: Floats
    gaps: Floats
    predictor: Floats  # Newton's step towards the solution is minus this.
    complementarity: float  # The mean gap × multiplier.
    error: float  # That, plus how far the multipliers are from balancing the rows.


def interior_path(
    problem: Bounded,
    system: NewtonSystem,
    start: Start,
    *,
    careful: bool = False,
    impatient: bool = False,
    projected: bool = False,
    run: Run | None = None,
) -> Iterator[Iterate]:
    """Yield each iterate until progress ends. The caller may use `system` in between.

    `careful` keeps near the central path: twice the steps, and none of Mehrotra's rare cycles.
    `impatient` gives up as soon as the steps jam.

    Among millions of variables a few always block a step. `projected` steps go further, and stop
    just those short of their bounds. On large markets that saves a quarter to a half of the steps.
    """
    x, values, multipliers, weights, row_sizes, dual, adapt = start
    size, bounded, lower, upper = len(x), multipliers.shape[1], problem.lower, problem.upper
    # The gaps are kept apart from x, whose rounding would swamp them.
    gaps, run = np.empty((2, bounded)), run or runner()
    run(passes.find_gaps, *gaps, x, lower, upper)
    state = *gaps, *multipliers, weights
    shift, predictor, step = np.where(lower < upper, 0.0, np.inf), np.empty(size), np.empty(size)
    right = step if system.SOLVES_IN_PLACE else np.empty(size)
    sides = max(int(np.count_nonzero(multipliers)), 1)
    one_length = dual is None or careful
    dual = np.zeros(size, bool) if dual is None else dual
    changing = [] if problem.is_linear else [(a, a.copy()) for a in (x, gaps, multipliers)]

    def measure() -> tuple[float, float]:
        products, squares = run(passes.prepare, *state, values, row_sizes, shift).sum(axis=0)
        infeasibility = np.maximum(np.sqrt(squares / size) - _ROUNDING, 0)
        return products / sides, products / sides + infeasibility

    def lengths(reaches: Floats, share: float, overshoot: float) -> Floats:
        safe = np.minimum(1.0, share * (reaches.min().repeat(2) if one_length else reaches))
        return np.minimum(safe + overshoot * (1 - safe), _LONGEST * safe) if projected else safe

    centre, error = measure()
    patience = _PATIENCE * (2 if adapt else 1)
    jammed = 0
    errors: list[float] = []
    while True:
        errors.append(error)
        stalled = len(errors) > patience and error > errors[-1 - patience] / 2
        if stalled or not np.isfinite(error) or not system.refactor(shift):
            return
        system.solve(values, predictor)
        projected = projected and len(errors) <= _PROJECTED_STEPS and centre > _PROJECTED_GAP

        # Aim as far below the present centre as the plain Newton step could have gone.
        found = run(passes.predict, *state, dual, predictor)
        reaches, (linear, square) = 1 / found[:, :2].max(axis=0), found[:, 2:].sum(axis=0) / sides
        primal, other = lengths(reaches, 1.0, _OVERSHOOTS[0]) if projected else [min(reaches)] * 2
        reached = (1 - other) * centre - (primal - other) * linear + primal * other * square
        left = min(max(reached, 0.0) / centre, 1.0) if centre > 0 else 0.0
        aim = (
            float(centre * max(left**3, _CAREFUL_AIM * careful)),
            float(primal if careful or (primal < _SHORT and not projected) else 1.0),
            _BELIEVED if projected else np.inf,
        )
        run(passes.correct, *state, predictor, aim, values, right)
        system.solve(right, step)
        reaches = 1 / run(passes.measure, *state, predictor, aim, dual, step).max(axis=0)
        if adapt and weights is not None and row_sizes is not None:
            imbalance = np.where(lower < upper, values - multipliers[0] + multipliers[1], 0.0)
            adapt(dual, step * row_sizes / weights, imbalance / row_sizes)
        yield Iterate(x, gaps, predictor, centre, error)
        jammed = jammed + 1 if min(reaches) < _JAMMED else 0
        if impatient and jammed == _JAMMED_STEPS:
            return
        if not min(reaches) > 0 or (centre or error) < _SMALLEST_ERROR:
            return

        share = _CAREFUL if careful else min(max(_EARLY, 1 - error), _LATE)
        shares = lengths(reaches, share, _OVERSHOOTS[1])
        for now, before in changing:
            before[:] = now
        for halving in range(_HALVINGS + 1):
            for now, before in changing if halving else ():
                now[:] = before
            kept = min(_KEPT, 1 - 0.999 * shares.max()) if projected else 0.0
            run(passes.advance, *state, predictor, aim, dual, step, x, *shares, kept)
            if changing:
                np.clip(x, lower, upper, out=x)
            values = system.move_to(x)
            centre, error = measure()
            if problem.is_linear or error <= _BEARABLE_GROWTH * errors[-1]:
                break
            shares /= 2


def settled_point(
    problem: Bounded, iterate: Iterate, run: Run | None = None, predicted: bool = True
) -> Floats:
    """The iterate's best guess at the solution, with variables exactly on their bounds.

    Unless it is `predicted`, it is the iterate itself, whose units must be near 1.
    """
    x, gaps, predictor, centre, _ = iterate
    settled, rule = np.empty(len(x)), (1.0, 0.0) if predicted else (0.0, float(np.sqrt(centre)))
    bounds = problem.lower, problem.upper
    (run or runner())(passes.settle, *gaps, x, *bounds, predictor, *rule, settled)
    return settled


def runner(each: Each | None = None, size: int = 0, compiled: bool = True) -> Run:
    """Gives `run(loop, *arguments)`, which returns a pass's findings with a row for each part."""
    if each is None or not compiled:
        return lambda loop, *arguments: np.array(
            [(loop if compiled else getattr(loop, "py_func", loop))(*arguments)]
        )
    parts = [slice(size * k // _PARTS, size * (k + 1) // _PARTS) for k in range(_PARTS)]

    def run(loop: Callable[..., Any], *arguments: Any) -> Floats:
        def on(part: slice) -> Any:
            return loop(*(a[part] if isinstance(a, np.ndarray) else a for a in arguments))

        return np.array(each(on, parts))

    return run
