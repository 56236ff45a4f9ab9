"""The Newton system of many small periods, whose fronts are factored in the vector lanes."""

from __future__ import annotations

import numpy as np

from misnash_pyomo.solvers.builtin.interior import Each
from misnash_pyomo.solvers.periodic import fronts, sweeps
from misnash_pyomo.solvers.periodic.lanes import LANES, zeros
from misnash_pyomo.solvers.periodic.program import Program
from misnash_pyomo.solvers.periodic.schedule import Front
from misnash_pyomo.solvers.periodic.system import Group, PeriodicSystem, cut_into_runs
from misnash_pyomo.support.arrays import Floats

_LONG = 2_000  # A horizon of this many periods has four groups, and a shorter one two.


class Runs(PeriodicSystem):
    def __init__(self, program: Program, front: Front, each: Each) -> None:
        schedule = front.schedule()
        cuts = cut_into_runs(program, LANES * (4 if program.periods >= _LONG else 2))
        super().__init__(program, front.order, schedule, cuts, each)
        sides, dense = 1 if program.is_symmetric else 2, len(schedule.firsts)
        self._work = {g: zeros(sides, len(schedule.rows) + dense**2, LANES) for g in self._groups}
        for group in self._groups:
            steps = group.steps.stop - group.steps.start
            stored = zeros(sides, steps, int(schedule.offsets[-1]), LANES)
            weights, lives = zeros(steps, self._width, LANES), np.zeros(dense, np.int64)
            group.factors = sweeps.Factors(weights, stored[0], stored[-1], lives)

    def _factor(self, shift: Floats) -> list[Floats]:
        schedule, dense, elements = self._schedule, len(self._schedule.firsts), {}
        first = schedule.tail + schedule.links

        def sweep(group: Group) -> None:
            work = self._work[group]
            fronts.factorize(
                group.matrix, schedule, self.split(self._slopes, group.steps),
                self.split(shift, group.steps), self._least, group.local, work.reshape(-1, LANES),
                group.factors,
            )  # fmt: skip
            rest = work[:, len(schedule.rows) :].reshape(len(work), dense, dense, LANES)
            for lane, run in enumerate(group.runs):
                lower, *upper = rest[:, first:, first:, lane]
                elements[run] = np.tril(lower) + np.tril(upper[0], -1).T if upper else lower

        self.each(sweep, self._groups)
        return [elements[run] for run in range(len(elements))]
