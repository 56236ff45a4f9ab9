"""Compiles a game with leaders into MPECs: each one's problem, subject to the followers' game."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from misnash_pyomo.mcp.mpec import Mpec
from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.compiler import compile_statement
from misnash_pyomo.modeling.compile.formulas import Formulas
from misnash_pyomo.modeling.compile.optimality import Seat
from misnash_pyomo.modeling.compile.statement import Statement, listed
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError


class PlayerProblem:
    """One player's `problem`, in all of `game`'s variables. Those that it takes as given are fixed.

    One of the `leaders` foresees every row of `game` that is no leader's, and there the leaders'
    multipliers stay at 0. Any other player has only its own and the shared constraints.
    """

    def __init__(self, game: CompiledModel, seat: Seat, leaders: list[Seat]) -> None:
        self._game, self.seat, self.name = game, seat, seat.player.name
        square = game.problem
        size = square.size
        self._paired: Indices
        if leaders:
            self._limits = _own_limits(game, seat)
            self._idle = np.concatenate([_own_limits(game, leader) for leader in leaders])
            chosen = np.concatenate([leader.columns for leader in leaders])
            self._paired = np.setdiff1d(np.arange(size), np.r_[chosen, self._idle])
        else:
            self._limits, self._idle, self._paired = seat.limits, seat.limits[:0], seat.limits[:0]
        self._given = np.setdiff1d(np.arange(size), np.r_[seat.columns, self._paired, self._idle])
        rows = np.r_[self._limits, self._paired]

        stated = game.layout.stated
        formulas = _stacked(
            Formulas(sparse.csr_array(square.matrix), square.offset, square.nonlinear), stated
        )
        chosen = np.r_[rows, size + seat.objective_row]
        signs = np.r_[np.ones(len(rows)), seat.player.sign]
        shape = (len(chosen), len(formulas.offset))
        formulas = formulas.combined(sparse.csr_array((signs, (range(len(chosen)), chosen)), shape))
        count, pairs, blank = len(rows), len(self._paired), np.zeros
        self.problem = Mpec(
            formulas.matrix, formulas.offset, formulas.nonlinear, seat.player.sign,
            blank(size), blank(size), np.full(count, -np.inf), np.full(count, np.inf),
            self._paired, size + len(self._limits) + np.arange(pairs), blank(pairs), blank(pairs),
            blank(size), square.parameters,
            lambda: square.variable_names,
            lambda: [*(square.row_names[k] for k in rows), seat.player.name],
        )  # fmt: skip
        self.face(square.start)

    def face(self, x: Floats) -> None:
        """Take the game's present numbers, and start from `x` with the others held there."""
        game, problem, limits = self._game, self.problem, self._limits
        square = game.problem
        problem.low[:], problem.high[:] = square.lower[self._paired], square.upper[self._paired]
        problem.lower[:], problem.upper[:] = square.lower, square.upper
        # The square problem leaves out some own bounds, and fixes a variable whose row is empty.
        own = np.r_[self.seat.columns, game.layout.matched]
        own = own[~game.fixed[own]]
        problem.lower[own], problem.upper[own] = game.own_lower[own], game.own_upper[own]
        problem.lower[self._idle] = problem.upper[self._idle] = 0.0
        problem.lower[self._given] = problem.upper[self._given] = x[self._given]
        is_equality = np.array([game.layout.limits[k].is_equality for k in limits], bool)
        problem.row_lower[: len(limits)] = np.where(game.endless[limits] > 0, -np.inf, 0.0)
        problem.row_upper[: len(limits)] = np.where(is_equality, 0.0, np.inf)
        problem.start[:] = np.clip(x, problem.lower, problem.upper)

    def with_multipliers(self, x: Floats, duals: Floats | None) -> Floats:
        """`x` as a point of the game, with this player's multipliers from its problem's `duals`."""
        x = x.copy()
        if duals is not None:
            x[self._limits] = self.problem.sign * duals[: len(self._limits)]
        return x


class CompiledLeader:
    """`refresh` brings `leaders` up to date with the model's numbers, while `assumptions` hold.

    `game` has every player's conditions, as if all moved at once.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        players = [replace(player, leader=False) for player in statement.players]
        self.game = game = compile_statement(replace(statement, players=players))
        self.assumptions, self.variables = _Assumptions(statement, game), game.variables
        seats = list(zip(game.layout.seats, statement.players, strict=True))
        leading = [seat for seat, player in seats if player.leader]
        self.leaders = [PlayerProblem(game, seat, leading) for seat in leading]
        self.followers = [seat for seat, player in seats if not player.leader]

    @property
    def problem(self) -> Mpec:
        """That of the only leader."""
        if len(self.leaders) > 1:
            raise InputError(
                f"A game with several leaders ({listed(self.leaders)}) is not one problem, but an "
                "MPEC for each. It can be solved, but not exported."
            )
        return self.leaders[0].problem

    def refresh(self) -> None:
        self.game.refresh()
        for leader in self.leaders:
            leader.face(self.game.problem.start)


@dataclass(frozen=True)
class _Assumptions:
    statement: Statement
    game: CompiledModel

    def hold(self, statement: Statement) -> bool:
        return self.statement.matches(statement) and self.game.assumptions.hold(self.game.statement)


def _own_limits(game: CompiledModel, seat: Seat) -> Indices:
    return np.array([k for k in seat.limits if game.layout.limits[k].player], np.int64)


def _stacked(top: Formulas, bottom: Formulas) -> Formulas:
    """The rows of both, whose nonlinear parts are in the same symbols."""
    matrix = sparse.vstack([top.matrix, bottom.matrix], "csr")
    shifted = ((top.nonlinear, 0), (bottom.nonlinear, len(top.offset)))
    rests = [(rest, shift) for rest, shift in shifted if rest is not None]
    rest = None
    if rests:
        import casadi

        rows = np.concatenate([part.rows + shift for part, shift in rests])
        expressions = casadi.vertcat(*(part.expressions for part, _ in rests))
        rest = replace(rests[0][0], rows=rows, expressions=expressions)
    return Formulas(matrix, np.r_[top.offset, bottom.offset], rest)
