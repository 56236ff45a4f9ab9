"""A periodic program's Newton system, on vectors that are laid out for the processor's lanes.

The periods are cut into runs. Four runs of one length form a group, which one core works through.
That reduces each run to its ends, which `Chain` joins.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from misnash_pyomo.solvers.builtin.interior import Each
from misnash_pyomo.solvers.periodic import sweeps
from misnash_pyomo.solvers.periodic.chain import Chain
from misnash_pyomo.solvers.periodic.lanes import LANES, zeros
from misnash_pyomo.solvers.periodic.packed import DUAL_PROXIMAL, PRIMAL_PROXIMAL, PackedSystem
from misnash_pyomo.solvers.periodic.program import Join, Program, Vector
from misnash_pyomo.solvers.periodic.schedule import Schedule
from misnash_pyomo.support.arrays import Floats, Indices


class Group:
    """The runs with these numbers, in these `steps` of all groups' steps."""

    def __init__(self, runs: list[int], steps: slice) -> None:
        self.runs, self.steps = runs, steps
        self.matrix: sweeps.Matrix
        self.factors: sweeps.Factors
        self.local: Floats
        self.sums: Floats


def cut_into_runs(program: Program, wanted: int) -> list[int]:
    """The first period of about `wanted` runs, and the end. Runs fill groups where they can."""
    periods, joins = program.periods, program.joins
    ends = sorted({0, periods, *(j.child for j in joins), *(j.parent + 1 for j in joins)})
    counts, cuts = Counter(np.diff(ends).tolist()), [periods]
    for first, end in pairwise(ends):
        length = end - first
        pieces = max(round(wanted * length / periods), 1)
        while pieces * counts[length] % LANES and counts[length] < 4 * LANES:
            pieces += 1
        pieces = min(pieces, length)
        even = first + length // pieces * pieces
        cuts += [*range(first, even, length // pieces), *range(even, end)]
    return sorted(cuts)


class PeriodicSystem(PackedSystem):
    """A vector has the border, all simple unknowns, and then all kept ones. Lanes that no run uses
    hold fixed zeros. Subclasses eliminate the kept unknowns within each run.
    """

    _border_order: Any = slice(None)  # That of the elements.

    def __init__(
        self, program: Program, order: Indices, schedule: Schedule, cuts: list[int], each: Each
    ) -> None:
        self.each, self._schedule, self._size = each, schedule, program.size
        self._parts = np.flatnonzero(program.simple), order
        self._width, self._height, self._links = *map(len, self._parts), len(program.links)
        self._corner = program.corner
        self._lay_out(cuts)
        super().__init__(program, each, compiled=True)
        least = [np.where(dual, DUAL_PROXIMAL, PRIMAL_PROXIMAL) for dual in program.dual]
        self._least, self._border_least = least[0][np.concatenate(self._parts)], least[1]
        # With these on the border's columns, the optimality conditions' fronts are symmetric.
        self._signs = np.where(program.dual.border | (not program.is_symmetric), 1.0, -1.0)
        self._values = zeros(len(self.lower))
        sizes = len(cuts) - 1, self._links, len(self._corner)
        self._chain = Chain(*sizes, self._joins(program, cuts), program.is_symmetric, each)
        self._load_entries(program)

    def _lay_out(self, cuts: list[int]) -> None:
        lengths, steps = np.diff(cuts).tolist(), 0
        self._groups: list[Group] = []
        self._step, self._lane = np.empty((2, cuts[-1]), int)  # Of each period.
        longest_first = sorted(range(len(lengths)), key=lambda run: -lengths[run])
        for length, alike in groupby(longest_first, lengths.__getitem__):
            runs = list(alike)
            for first in range(0, len(runs), LANES):
                group = Group(runs[first : first + LANES], slice(steps, steps + length))
                self._groups.append(group)
                for lane, run in enumerate(group.runs):
                    periods = slice(cuts[run], cuts[run + 1])
                    self._step[periods], self._lane[periods] = np.r_[group.steps], lane
                steps += length
        self._steps, self._cuts = steps, cuts
        first = len(self._corner) + -len(self._corner) % (2 * LANES)
        self._starts = first + steps * LANES * np.cumsum([0, self._width, self._height])

    def _joins(self, program: Program, cuts: list[int]) -> list[Join]:
        """Between runs, for the links in their order."""
        links, ones = self._parts[1][self._height - self._links :], np.ones(self._links)
        run = {period: number for number, period in enumerate(cuts)}
        joins = [
            Join(run[j.parent + 1] - 1, run[j.child], j.rows[links], j.columns[links])
            for j in program.joins
        ]
        others = sorted({*range(len(cuts) - 2)} - {join.parent for join in joins})
        return joins + [Join(number, number + 1, ones, ones) for number in others]

    def _load_entries(self, program: Program) -> None:
        entries, places = program.entries, program.places(self._parts[1]) + self._width
        rows, columns = (places[part] for part in program.cells)
        cells, linear = np.column_stack([rows, columns, np.arange(len(rows))]), len(entries.rows)
        cells, varying = cells.astype(np.uint32), np.r_[entries.varying, linear : len(rows)]
        lists = cells[:linear], cells[columns < self._width], cells[rows < self._width]
        self._series = zeros(self._steps, len(varying), LANES)
        self._series[self._step, : len(entries.varying), self._lane] = entries.series
        for group in self._groups:
            values = zeros(len(rows) + 1, LANES)
            values[:linear], values[-1] = entries.values[:, None], 1.0
            series = self._series[group.steps]
            group.matrix = sweeps.Matrix(
                values, varying.astype(np.uint32), series, self._links, *lists
            )
            size = self._width + self._height + 2 * self._links + len(self._corner) + 1
            group.local, group.sums = zeros(size, LANES), zeros(size, LANES)

    def split(self, flat: Floats, steps: slice = slice(None)) -> sweeps.Pair:
        """Views of the simple and the kept unknowns, by step, unknown and lane."""
        first, middle, end = self._starts
        simple = flat[first:middle].reshape(self._steps, self._width, LANES)
        return simple[steps], flat[middle:end].reshape(self._steps, self._height, LANES)[steps]

    def pack(self, vector: Vector, kind: type = float) -> Any:
        flat = zeros(self._starts[-1]) if kind is float else np.zeros(self._starts[-1], kind)
        flat[: len(self._corner)] = vector.border
        for part, unknowns in zip(self.split(flat), self._parts, strict=True):
            part[self._step, :, self._lane] = vector.periods.take(unknowns, axis=1)
        return flat

    def unpack(self, flat: Floats) -> Vector:
        periods = np.zeros((self._periods, self._width + self._height + 1))
        periods[:, : self._width], periods[:, self._width : -1] = (
            part[self._step, :, self._lane] for part in self.split(flat)
        )
        sources = np.full(self._size, -1)
        sources[np.concatenate(self._parts)] = np.arange(self._width + self._height)
        return Vector(periods.take(sources, axis=1), flat[: len(self._corner)].copy())

    def places(self, unknowns: Indices) -> Indices:
        firsts, strides = np.zeros((2, self._size), int)
        for first, part in zip(self._starts, self._parts, strict=False):
            firsts[part], strides[part] = first + LANES * np.arange(len(part)), LANES * len(part)
        return firsts[unknowns] + np.outer(self._step, strides[unknowns]) + self._lane[:, None]

    def move_to(self, x: Floats) -> Floats:
        self._x, values, count = x, self._values, len(self._corner)

        def sweep(group: Group) -> None:
            vectors = self._constant, self._diagonal, x, values
            constant, diagonal, own, out = (self.split(v, group.steps) for v in vectors)
            sweeps.evaluate(group.matrix, constant, diagonal, own, group.local, group.sums, out)

        first = self._step[self._cuts[:-1]], np.s_[self._height - self._links :]
        firsts = (*first, self._lane[self._cuts[:-1]])
        ahead = self._chain.from_children(self.split(x)[1][firsts])
        self._set_ends(ahead, ahead, x[:count])
        self.each(sweep, self._groups)
        ahead, _, border = self._ends([group.sums for group in self._groups])
        self.split(values)[1][firsts] += self._chain.to_children(ahead)
        border += self._corner @ x[:count] + self._diagonal[:count] * x[:count]
        values[:count] = self._constant[:count] + border
        if self.curved:
            others = self._bend()
            self._series[self._step, self._series.shape[1] - others.shape[1] :, self._lane] = others
        return values

    def refactor(self, shift: Floats) -> bool:
        count = len(self._corner)
        diagonal = self._diagonal[:count] + shift[:count] + self._border_least
        corner, order = (self._corner + np.diag(diagonal)) * self._signs, self._border_order
        self._chain.factor(self._factor(shift), corner[order][:, order])
        self._held = np.isinf(diagonal)
        return True

    def solve(self, right: Floats, step: Floats) -> None:
        def forward(group: Group) -> None:
            given, out = self.split(right, group.steps), self.split(step, group.steps)[1]
            sweeps.forward(group.matrix, self._schedule, group.factors, given, group.local, out)

        def backward(group: Group) -> None:
            given, out = self.split(right, group.steps)[0], self.split(step, group.steps)
            sweeps.backward(group.matrix, self._schedule, group.factors, given, group.local, out)

        self.each(forward, self._groups)
        ahead, links, border = self._ends([group.local for group in self._groups])
        border += right[: len(border)]
        border = self._solve_ends(self.split(step)[1], ahead, links, border)
        step[: len(border)] = np.where(self._held, 0.0, border * self._signs)
        step[len(border) : self._starts[0]] = 0.0
        self._set_ends(self._chain.from_children(links), links, border)
        self.each(backward, self._groups)

    @abstractmethod
    def _factor(self, shift: Floats) -> Sequence[Floats]:
        """Fill each group's `factors`. Returns each run's element, as `Chain` takes it."""

    def _solve_ends(self, kept: Floats, ahead: Floats, links: Floats, border: Floats) -> Floats:
        """Replace `links` by their solution, and return the border's."""
        links += self._chain.to_children(ahead)
        self._chain.solve(links, border)
        return border

    def _ends(self, fronts: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """From the groups' fronts: each run's next links and first links, and the border's sum."""
        k = self._links
        ends = np.empty((len(self._cuts) - 1, 2 * k + len(self._corner)))
        for group, front in zip(self._groups, fronts, strict=True):
            ends[group.runs] = front[self._width + self._height : -1, : len(group.runs)].T
        return ends[:, :k], ends[:, k : 2 * k], ends[:, 2 * k :].sum(axis=0)

    def _set_ends(self, ahead: Floats, links: Floats, border: Floats) -> None:
        ends = np.hstack([ahead, links, np.tile(border, (len(links), 1))])
        for group in self._groups:
            group.local[self._width + self._height : -1, : len(group.runs)] = ends[group.runs].T
