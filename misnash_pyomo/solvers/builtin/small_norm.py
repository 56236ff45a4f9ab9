"""Replaces a needlessly huge solution by one of ordinary size.

Where constraints leave no slack, as when an equality is written as two inequalities, multipliers
can grow together without limit, and the quick methods follow them to 1e9.
"""

import numpy as np

from misnash_pyomo.mcp.problem import Problem, Units
from misnash_pyomo.solvers.builtin.progress import Progress
from misnash_pyomo.solvers.builtin.search import LimitReached, Search
from misnash_pyomo.solvers.builtin.semismooth import proximal
from misnash_pyomo.support.arrays import Floats

# A variable is huge at this multiple of its typical size and of its start.
_HUGE = 1e3
_STEPS = 50


def small_norm_solution(
    problem: Problem,
    solution: Floats,
    start: Floats,
    units: Units,
    progress: Progress,
) -> Floats:
    """`solution` itself, unless it is huge and a much smaller one lies nearer to `start`."""
    sizes = units.variables + np.abs(start)
    huge = np.abs(solution) > _HUGE * sizes
    # A variable that occurs in its own row is usually held by it, and is as large as it must be.
    if not huge.any() or problem.jacobian(solution).diagonal()[huge].all():
        return solution
    with np.errstate(all="ignore"):
        search = Search(problem, start, Progress(progress.settings, progress.deadline))
        try:
            other = search.run(proximal, search.space, start, _STEPS)
        except LimitReached:
            return solution
    if other is None or np.abs(other / sizes).max() > np.abs(solution / sizes).max() / 2:
        return solution
    return other
