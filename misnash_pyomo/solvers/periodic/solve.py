"""Follows the interior path of a periodic program, with the Newton system that suits its shape."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice

import numpy as np

from misnash_pyomo.solvers.builtin import interior_steps as passes
from misnash_pyomo.solvers.builtin.interior import Each, Start, interior_path, settled_point
from misnash_pyomo.solvers.periodic.assembled import AssembledSystem
from misnash_pyomo.solvers.periodic.limits import Limits
from misnash_pyomo.solvers.periodic.packed import PackedSystem
from misnash_pyomo.solvers.periodic.program import Program, Vector
from misnash_pyomo.solvers.periodic.readiness import uses_lanes
from misnash_pyomo.solvers.periodic.reduction import Reduction
from misnash_pyomo.solvers.periodic.threads import threads
from misnash_pyomo.support.arrays import Floats

_MOST_STEPS = 300
_TELLING = 1e-12, 1e-16  # Below these gap × multipliers, an iterate is rounded to its bounds.
_ACCURATE = 1e-8  # From this residual on, a point is worth the caller's check.
_USABLE = 1e-6  # A point with a larger residual is no help to another method.
_JAMMED, _WEAKENED, _RECOVERY = 0.9, 0.6, 0.15
_FREE_SHIFT = 1e-6  # The first step pulls a free multiplier back by this, and all else by 1.
# How far a start is moved inside its bounds. A warm one's is times the fourth root of its error.
_COLD, _WARM, _LEAST_MARGIN = 5.0, 0.2, 1e-4
_SHARED_WORK = 100_000  # With fewer unknowns in all, a second core costs more than it saves.
_MANY_SHARED_ROWS = 150  # From here on, BLAS beats the vector lanes.
_MOST_WORK = 3e7  # Multiplications for one period's inner rows.
_PLANNED_WORK = 2e6  # The same, for each period that shares the cost of planning it.
_MOST_NUMBERS = 1e9  # In the dense fronts of all periods.


def solve(
    program: Program,
    go_on: Callable[[float], bool],
    is_solved: Callable[[Vector], bool],
    near: Vector | None = None,
) -> Vector | None:
    """The first point that `is_solved`, or else the nearest miss. None if there is no such point,
    or the program's shape does not suit.

    Each step reports its error to `go_on`, and is the last if that returns False. `near` is the
    solution of a similar program.
    """
    limits, is_wanted = Limits(program), True
    is_large = program.periods * program.size > _SHARED_WORK
    del program

    def report(error: float) -> bool:
        nonlocal is_wanted
        return (is_wanted := go_on(error))

    def ends_round(x: Vector) -> bool:
        return not limits.complete(x) or is_solved(x)

    with np.errstate(all="ignore"), threads(is_large) as each:
        if near is not None:
            limits.admit(near)
        while True:
            near = _follow(Reduction(limits.relaxed()), report, ends_round, near, each)
            if not (limits and is_wanted) or (near is not None and limits.complete(near)):
                return near
            limits.admit(near)


def _follow(
    reduction: Reduction,
    go_on: Callable[[float], bool],
    is_solved: Callable[[Vector], bool],
    near: Vector | None,
    each: Each,
) -> Vector | None:
    system = newton_system(reduction.program, each)
    del reduction.program  # This frees a large share of the memory.
    if system is None:
        return None
    best, least = None, _USABLE
    for warm, projected in [(near, True)] * (near is not None) + [(None, True), (None, False)]:
        first = _cold_start(system) if warm is None else _warm_start(system, warm)
        path = interior_path(system, system, first, projected=projected, run=system.run)
        system.coupling, gap = 1.0, np.inf
        for iterate in islice(path, _MOST_STEPS):
            # Curved terms can all but cancel the others. Newton's steps then run far, and jam.
            is_jammed, gap = iterate.complementarity > _JAMMED * gap, iterate.complementarity
            system.coupling = _WEAKENED if is_jammed else min(system.coupling + _RECOVERY, 1.0)
            # At the very end the predictor may be rounding error, and the iterate the better guess.
            for predicted in [True, False][: sum(gap < limit for limit in _TELLING)]:
                system.move_to(point := settled_point(system, iterate, system.run, predicted))
                if (residual := system.residual()) < least:
                    best, least = point, residual
                    if residual <= _ACCURATE and is_solved(
                        x := reduction.restore(system.unpack(point))
                    ):
                        return x
            if not go_on(float(iterate.error)):
                return None
        if least <= _ACCURATE:
            break
    return None if best is None else reduction.restore(system.unpack(best))


def newton_system(program: Program, each: Each) -> PackedSystem | None:
    if not uses_lanes(program):
        return AssembledSystem(program, each)
    from misnash_pyomo.solvers.periodic.blocks import Blocks
    from misnash_pyomo.solvers.periodic.runs import Runs
    from misnash_pyomo.solvers.periodic.schedule import Front

    periods, links, height = program.periods, len(program.links), int(program.kept.sum())
    shared, ends = np.count_nonzero(program.shared & program.kept), 2 * links + len(program.corner)
    fits = periods * (shared + ends) ** 2 < _MOST_NUMBERS
    has_blocks = program.is_symmetric and 0 < 2 * shared < height and fits
    if not (has_blocks and shared >= _MANY_SHARED_ROWS):
        most_work = min(_MOST_WORK, _PLANNED_WORK * periods)
        # With very many links in few periods, it is cheaper to eliminate along each link first.
        is_wide = links * ends**2 > max(periods**2 * (height - links) ** 3, _MOST_WORK)
        if not is_wide and (periods * links + 16 * ends) * ends < _MOST_NUMBERS:
            front = Front(program, most_work)
            if front.work <= most_work:
                return Runs(program, front, each)
    return Blocks(program, each) if has_blocks else None


def _cold_start(system: PackedSystem) -> Start:
    """From the solution without bounds, but with a pull towards the point nearest 0."""
    lower, upper = system.lower, system.upper
    x = np.clip(0.0, lower, upper)
    if system.curved:
        bent, given = system.bent, system.curved.start
        low, high = lower[bent], upper[bent]
        margin = np.minimum(1.0, 0.3 * (high - low)) * ((given <= low) | (given >= high))
        x[bent] = np.clip(given, low + margin, high - margin)  # A bound may be a pole.
    values = system.move_to(x)
    # A prohibitive cost only keeps its variable on the bound, and must not drag the others.
    step = np.minimum(values, passes.STEEPEST, where=x == lower, out=values.copy())
    np.maximum(step, -passes.STEEPEST, where=x == upper, out=step)
    values -= step
    shift = np.where(lower < upper, 1.0, np.inf)
    shift[system.dual & np.isinf(lower) & np.isinf(upper)] = _FREE_SHIFT
    system.refactor(shift)
    system.solve(step, step)
    x -= step
    values += np.multiply(shift, step, out=step, where=lower < upper)
    return _entered(system, x, values, _COLD)


def _warm_start(system: PackedSystem, near: Vector) -> Start:
    """The worse `near` solves this program, the further it is moved inside its bounds."""
    x = system.pack(near)
    values = system.move_to(np.clip(x, system.lower, system.upper, out=x))
    margin = _WARM * system.errors()[1] ** 0.25
    return _entered(system, x, values, float(np.clip(margin, _LEAST_MARGIN, _COLD)))


def _entered(system: PackedSystem, x: Floats, values: Floats, margin: float) -> Start:
    lower, upper = system.lower, system.upper
    has_bound = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper) | ~system.dual)
    multipliers = np.empty((2, len(x) - int(has_bound[::-1].argmax())))
    system.run(passes.enter, x, values, lower, upper, margin, *multipliers)
    return Start(x, system.move_to(x), multipliers, dual=system.dual)
