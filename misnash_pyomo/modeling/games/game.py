"""A game stated as its players' own problems."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.opt import SolverResults, SolverStatus

from misnash_pyomo.mcp.mpec import MpecSolution
from misnash_pyomo.modeling.compile.auxiliary import Auxiliary
from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.compiler import compile_statement
from misnash_pyomo.modeling.compile.statement import (
    Player,
    Statement,
    active_parts,
    check_model,
    listed,
    sense_sign,
)
from misnash_pyomo.modeling.deviations.best_reply import HERE, WIDELY, Deviations
from misnash_pyomo.modeling.deviations.curvature import Curvature, typical_sizes
from misnash_pyomo.modeling.deviations.objection import find_objection
from misnash_pyomo.modeling.leader import CompiledLeader, PlayerProblem
from misnash_pyomo.modeling.plugin.classic import MisnashSolver
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.errors import InputError, NotSolvedError, warn

# A point given to a few digits may miss a constraint by this share of its size.
_NEARLY_FEASIBLE = 1e-5


class Game:
    """Players who each optimise over their own variables of one Pyomo model.

    The model is never changed. Its pairs and its other equalities, such as market clearing, hold
    alongside the players' conditions.

    Args:
        model: A `ConcreteModel` or a block, with every player's variables and constraints.

    Example:
        ```python
        m = pyo.ConcreteModel()
        m.q = pyo.Var(["north", "south"], within=pyo.NonNegativeReals)
        price = 13 - m.q["north"] - m.q["south"]
        game = mn.Game(m)
        for firm, cost in [("north", 1), ("south", 4)]:
            game.add_player(firm, m.q[firm], maximize=(price - cost) * m.q[firm])
        game.solve()  # m.q is now 5 and 2.
        ```
    """

    def __init__(self, model: Any) -> None:
        check_model(model)
        self.model = model
        self._players: dict[str, Player] = {}  # Their indexed components are expanded later.
        self._shared: list[Any] = []
        self._multipliers: dict[int, dict[str | None, float]] = {}
        self._solver = MisnashSolver()

    def add_player(
        self,
        name: Any,
        variables: Any,
        *,
        maximize: Any = None,
        minimize: Any = None,
        constraints: Any = (),
        leader: bool = False,
    ) -> None:
        """Add a player who chooses `variables` and takes all others as given, unless it leads.

        Args:
            name: What results and messages call the player.
            variables: Variables, members or slices of them, or lists of those.
            maximize: The player's objective, as an expression or an Objective.
            minimize: The same, to be minimised. Give exactly one of the two.
            constraints: The player's own constraints, in the same forms as `variables`.
            leader: Whether the player moves first and foresees the followers' equilibrium, as in
                Stackelberg's game. Several leaders move at once.

        Example:
            ```python
            game.add_player("north", m.q["north"], maximize=m.profit["north"], leader=True)
            ```
        """
        name = str(name)
        if name in self._players:
            raise InputError(f"The game already has a player called {name}.")
        if (maximize is None) == (minimize is None):
            raise InputError(f"Give the player {name} exactly one of maximize= and minimize=.")
        objective, sign = (minimize, 1.0) if maximize is None else (maximize, -1.0)
        if getattr(objective, "is_indexed", bool)():
            raise InputError(f"The objective of {name} needs an index: {objective.name}[...].")
        if _kind(objective) is Objective and sense_sign(objective) != sign:
            raise InputError(f"The Objective {objective.name} has the opposite sense to {name}'s.")
        chosen = _components(variables, Var, f"the variables of {name}")
        if not chosen:
            raise InputError(f"The player {name} has no variables.")
        limits = _components(constraints, Constraint, f"the constraints of {name}")
        self._players[name] = Player(name, chosen, objective, sign, limits, bool(leader))

    def add_shared(self, constraints: Any) -> None:
        """Add constraints that bind all players, each at one multiplier common to them.

        Args:
            constraints: Constraints, members or slices of them, or lists of those.

        Example:
            ```python
            m.line = pyo.Constraint(expr=m.q["north"] + m.q["south"] <= 5)
            game.add_shared(m.line)
            ```
        """
        self._shared += _components(constraints, Constraint, "the shared constraints")

    def solve(self, solver: str = "auto", **keywords: Any) -> SolverResults:
        """Put an equilibrium into the model, starting from its present values.

        Args:
            solver: A solver's name. A game with a leader is an MPEC, and goes to Ipopt.
            **keywords: Those of Pyomo's `solve`, such as `tee`, `timelimit` and `options`.
                With `options={"search": "global"}`, SCIP proves the best replies.

        Returns:
            Pyomo's results. If a limit ends a global search for a lone leader's best choice, the
            model gets the best point so far, with a warning.

        Raises:
            NotSolvedError: No equilibrium was found. The model keeps its values.

        Example:
            ```python
            print(game.solve(timelimit=60).solver.message)
            ```
        """
        self._solver.options.solver = solver
        results = self._solver.solve(self, **keywords)
        if results.solver.status not in (SolverStatus.ok, SolverStatus.aborted):
            raise NotSolvedError(results.solver.message)
        return results

    def multiplier(self, constraint: Any, player: Any = None) -> float:
        """What a player would gain per unit by which `constraint` were eased, at the last solve.

        For an equality that is per unit added to its constant side, or else to its right side.

        Args:
            constraint: One constraint, which is shared or some player's own.
            player: Needed only for a constraint that several players list as their own.

        Example:
            ```python
            congestion_price = game.multiplier(m.line)
            ```
        """
        if _kind(constraint) is not Constraint or constraint.is_indexed():
            raise InputError("multiplier() takes one constraint, such as model.limit[1].")
        holders = self._multipliers.get(id(constraint))
        if holders is None:
            raise InputError(
                f"{constraint.name} has no multiplier. Solve the game first, with it among the "
                "shared constraints or a player's own."
            )
        if None in holders or (player is None and len(holders) == 1):
            return next(iter(holders.values()))
        if str(player) not in holders:
            names = listed(list(holders))
            raise InputError(f"{constraint.name} has a multiplier for each of: {names}. Name one.")
        return holders[str(player)]

    def deviation_gains(self) -> dict[str, float]:
        """How much each player could gain alone, from the model's present values.

        All are 0 at an equilibrium. Ipopt searches each player's own problem from several starts,
        so for a problem that is not convex a gain is a lower bound. When a leader deviates, the
        followers reply.

        Returns:
            Each player's gain by name, in the units of its objective.

        Example:
            ```python
            assert max(game.deviation_gains().values()) < 1e-6
            ```
        """
        statement = self._statement()
        led = CompiledLeader(statement) if statement.is_mpec else None
        compiled = led.game if led else compile_statement(statement)
        _check_point(compiled)
        x = compiled.problem.start
        search, curvature = Deviations(compiled, x), Curvature(compiled, x)
        gains, leaders = {}, {leader.name: leader for leader in led.leaders} if led else {}
        for seat in compiled.layout.seats:
            name = seat.player.name
            if led and name in leaders:
                gain = _leaders_gain(led, leaders[name])
            else:
                reply = search.best_reply(seat, HERE if curvature.is_convex(seat) else WIDELY)
                gain = None if reply is None else reply.gain
            if gain is None:
                raise NotSolvedError(f"No best reply was found for {name} at the present values.")
            gains[name] = gain
        return gains

    def _statement(self) -> Statement:
        if not self._players:
            raise InputError("The game has no players. Call add_player first.")
        pairs, constraints, objectives = active_parts(self.model)
        active = {id(constraint) for constraint in constraints}

        def in_force(components: Iterable[Any]) -> list[Any]:
            members = _members(components)
            for member in members:
                if member.model() is not self.model.model():
                    raise InputError(f"The constraint {member.name} is not in the game's model.")
            return [member for member in members if id(member) in active]

        players = [
            replace(p, variables=_members(p.variables or ()), constraints=in_force(p.constraints))
            for p in self._players.values()
        ]
        shared = in_force(self._shared)
        _check_owners(players, shared, objectives)
        owned = {id(c) for group in (shared, *(p.constraints for p in players)) for c in group}
        others = [constraint for constraint in constraints if id(constraint) not in owned]
        return Statement(self.model, pairs, others, [], players, shared, self._multipliers)


def _leaders_gain(compiled: CompiledLeader, leader: PlayerProblem) -> float | None:
    problem = leader.problem
    best = Session(problem).solve()
    assert isinstance(best, MpecSolution)
    if best.unbounded:
        return inf
    x = leader.with_multipliers(best.x, best.duals)
    if not best.solved or find_objection(compiled.game, x, compiled.followers, inf).fault:
        return None
    return max(problem.sign * float(problem.evaluate(problem.start)[-1] - best.objective), 0.0)


def _kind(component: Any) -> Any:
    return getattr(component, "ctype", None) if hasattr(type(component), "ctype") else None


def _components(given: Any, kind: Any, place: str) -> list[Any]:
    """The components in any nesting of lists, dictionaries and slices."""
    found, waiting = [], [given]
    while waiting:
        item = waiting.pop()
        if _kind(item) is kind:
            found.append(item)
        elif isinstance(item, Iterable) and not isinstance(item, str) and _kind(item) is None:
            waiting += reversed(list(item.values() if isinstance(item, Mapping) else item))
        else:
            cure = " Add it to the model first." if isinstance(item, RelationalExpression) else ""
            raise InputError(f"Among {place}, {item} is not a Pyomo {kind.__name__}.{cure}")
    return found


def _members(components: Iterable[Any]) -> list[Any]:
    """Each member once, in order."""
    groups = (part.values() if part.is_indexed() else [part] for part in components)
    return list({id(member): member for group in groups for member in group}.values())


def _check_owners(players: list[Player], shared: list[Any], objectives: list[Any]) -> None:
    owners: dict[int, Player] = {}
    common = {id(constraint) for constraint in shared}
    for player in players:
        for variable in player.variables or ():
            if (owner := owners.setdefault(id(variable), player)) is not player:
                raise InputError(f"{variable.name} belongs to both {owner.name} and {player.name}.")
        if both := [constraint for constraint in player.constraints if id(constraint) in common]:
            raise InputError(f"{listed(both)} cannot be both shared and {player.name}'s own.")
    pursued = {id(player.objective) for player in players}
    if idle := [objective for objective in objectives if id(objective) not in pursued]:
        raise InputError(f"No player has the active objective {listed(idle)}. Deactivate it.")


def _check_point(compiled: CompiledModel) -> None:
    """Gains mean little at a point that the players could not have chosen."""
    variables, problem = compiled.variables, compiled.problem
    if unset := [v for v in variables if not isinstance(v, Auxiliary) and v.value is None]:
        raise InputError(f"These variables have no value yet: {listed(unset)}.")
    x = problem.start
    if undefined := [seat.player for seat in compiled.undefined_objectives(x)]:
        raise InputError(
            f"The objective of {listed(undefined)} is undefined at the present values."
        )
    sizes, row_sizes = typical_sizes(compiled, x)
    moved = np.flatnonzero(np.abs(x - compiled.levels) > _NEARLY_FEASIBLE * sizes)
    broken = [variables[k] for k in moved if not isinstance(variables[k], Auxiliary)]
    slacks = problem.evaluate(x) / row_sizes
    for k, limit in compiled.layout.limits.items():
        if not (abs(slacks[k]) if limit.is_equality else -slacks[k]) <= _NEARLY_FEASIBLE:
            broken.append(limit.pair.owner)
    if broken:
        warn(f"The present values break the limits of {listed(broken)}: they are no equilibrium.")
