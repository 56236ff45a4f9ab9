"""A compiled model: its problem, and the way to and from the Pyomo components."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from misnash_pyomo.mcp.algebraic import AlgebraicProblem
from misnash_pyomo.modeling.compile.assumptions import Assumptions
from misnash_pyomo.modeling.compile.formulas import Formulas
from misnash_pyomo.modeling.compile.optimality import Limit, Seat
from misnash_pyomo.modeling.compile.pair_table import PairTable
from misnash_pyomo.modeling.compile.statement import Player, Statement
from misnash_pyomo.modeling.compile.values import (
    apply_fixing,
    are_auxiliary,
    read_numbers,
    read_variables,
)
from misnash_pyomo.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Layout:
    """What each variable and parameter of the problem stands for."""

    pairs: PairTable  # One per variable, which is its body.
    inputs: list[Any]  # One per parameter.
    matched: Indices  # The variables that were matched to plain equations.
    signs: Floats  # By which each of those equations was multiplied.
    stand_ins: list[tuple[int, int]]  # The place of each, and that of its equation in `matched`.
    limits: dict[int, Limit]  # By their multiplier's place.
    seats: list[Seat]
    stated: Formulas  # The rows as the model states them, objectives included; none without seats.
    repeats: dict[int, Any]  # By the id of a pair, a Constraint that repeats its row's sign.


class CompiledModel:
    """`refresh` brings `problem` up to date with the model's numbers, while `assumptions` hold."""

    def __init__(
        self, statement: Statement, layout: Layout, square: Formulas, assumptions: Assumptions
    ) -> None:
        self.statement, self.layout, self.assumptions = statement, layout, assumptions
        pairs = layout.pairs
        self.variables: list[Any] = pairs.bodies.tolist()
        self.auxiliary = are_auxiliary(pairs.bodies)
        names = _Names(statement.model.model(), pairs)
        blank = np.zeros(len(pairs.bodies))
        self.problem = AlgebraicProblem(
            square.matrix, square.offset, blank, blank, blank, np.zeros(len(layout.inputs)),
            square.nonlinear, names.variables, names.rows,
        )  # fmt: skip
        empty = (np.diff(square.matrix.indptr) == 0) & (square.offset == 0)
        if square.nonlinear is not None:
            empty[square.nonlinear.rows] = False
        self.empty_rows = np.flatnonzero(empty)
        self._data_part = Formulas(square.matrix[:, len(blank) :], square.offset, None)
        self.refresh()

    def refresh(self) -> None:
        problem, layout = self.problem, self.layout
        problem.parameters[:] = read_numbers(layout.inputs)
        readings = read_variables(layout.pairs.bodies)
        self.own_lower, self.own_upper, self.levels, self.fixed = readings
        self.pair_lower = read_numbers(layout.pairs.lows, -np.inf)
        self.pair_upper = read_numbers(layout.pairs.highs, np.inf)
        lower = np.maximum(self.own_lower, self.pair_lower)
        upper = np.minimum(self.own_upper, self.pair_upper)
        apply_fixing(self.variables, lower, upper, self.levels, self.fixed)
        start = np.clip(self.levels, lower, upper)
        # At a bound, a row may differ from 0, which a plain equation must not. So the bounds of
        # their variables stay out of the problem, and are checked against its solution.
        lower[layout.matched], upper[layout.matched] = -np.inf, np.inf
        for k in self.empty_rows.tolist():
            # A row that Python has already reduced to True may have been a positive number.
            if layout.pairs.rowless[k] and not isinstance(layout.pairs.owners[k], Player):
                ends = (lower[k], upper[k])[:: 1 if layout.pairs.highs[k] is None else -1]
                start[k] = next((end for end in ends if np.isfinite(end)), start[k])
        idle = np.setdiff1d(self.empty_rows, layout.matched)
        lower[idle] = upper[idle] = start[idle]
        # An infinite constant, such as a capacity without limit, presses a variable to its bound.
        constants = self._data_part.constants(problem.parameters)
        stops = np.where(constants > 0, lower, upper)
        pressed = np.isinf(constants) & np.isfinite(stops)
        self.endless = np.where(pressed, constants, 0.0)
        lower[pressed] = upper[pressed] = start[pressed] = stops[pressed]
        problem.lower[:], problem.upper[:], problem.start[:] = lower, upper, start
        self._start_levels()

    def keep_multipliers(self, x: Floats, statement: Statement) -> None:
        """Note each constraint's worth in `statement`, and start the next solve from it."""
        for k, limit in self.layout.limits.items():
            self.variables[k].value = level = float(x[k])
            holder = None if limit.player is None else limit.player.name
            worth = statement.multipliers.setdefault(id(limit.pair.owner), {})
            worth[holder] = worth.get(holder, 0.0) + (-level if limit.is_equality else level)

    def undefined_objectives(self, x: Floats) -> list[Seat]:
        """A gradient may be defined where its objective is not, as that of log(x) is below 0."""
        rest = self.layout.stated.nonlinear
        if rest is None:
            return []
        import casadi

        rows = casadi.Function("rows", [rest.variables, rest.parameters], [rest.expressions])
        undefined = rest.rows[~np.isfinite(rows(x, self.problem.parameters).full().ravel())]
        return [seat for seat in self.layout.seats if seat.objective_row in undefined]

    def _start_levels(self) -> None:
        """Start the stand-in for each bounded expression at that expression's value."""
        problem, layout = self.problem, self.layout
        if layout.stand_ins:
            places, equations = np.array(layout.stand_ins).T
            gaps = np.nan_to_num(problem.evaluate(problem.start), posinf=0.0, neginf=0.0)
            problem.start[places] += layout.signs[equations] * gaps[layout.matched[equations]]
            np.clip(problem.start, problem.lower, problem.upper, out=problem.start)


@dataclass(frozen=True)
class _Names:
    model: Any  # Components know their names only while it lives, and a problem may outlive it.
    pairs: PairTable

    def variables(self) -> list[str]:
        return [body.name for body in self.pairs.bodies]

    def rows(self) -> list[str]:
        """Each row is named after its pair or constraint; a second row from one gets a suffix."""
        names, seen = [], set()
        for owner, body in zip(self.pairs.owners, self.pairs.bodies, strict=True):
            name = owner.name
            if isinstance(owner, Player):
                name = f"{name}.optimal[{body.name}]"
            elif id(owner) in seen:
                name += f".{getattr(body, 'purpose', 'definition')}"
            seen.add(id(owner))
            names.append(name)
        return names
