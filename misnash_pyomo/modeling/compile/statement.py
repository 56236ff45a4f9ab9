"""Collects what a model asks for: its active pairs, constraints, objective and players."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from operator import is_
from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix, minimize
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.numeric_expr import ProductExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.mpec import Complementarity

from misnash_pyomo.modeling.compile.bulk import Objects, objects
from misnash_pyomo.modeling.compile.internals import contents_getter, sides_getter, sides_of
from misnash_pyomo.modeling.compile.rewritten import check_inside, is_rewritten_pair
from misnash_pyomo.support import wording
from misnash_pyomo.support.errors import InputError

_SOLVED_KINDS = (Complementarity, Constraint, Objective)
_READ_KINDS = (Block, Suffix, *_SOLVED_KINDS)
# These cannot be deactivated, and they mean nothing until the model has been discretised.
_CONTINUOUS_KINDS = ("DerivativeVar", "Integral")


@dataclass(frozen=True, eq=False)
class Player:
    """One optimisation problem. Without `variables`, it chooses all that are free."""

    name: str
    variables: Sequence[Any] | None
    objective: Any
    sign: float  # 1 to minimise, −1 to maximise.
    constraints: Sequence[Any]
    leader: bool = False  # Whether it foresees how the other players reply.


@dataclass(eq=False)
class Statement:
    """`constraints` are those that belong to no player. `shared` ones bind all players."""

    model: Any
    pairs: list[Any]
    constraints: list[Any]
    objectives: list[Any]
    players: list[Player] = field(default_factory=list)
    shared: list[Any] = field(default_factory=list)
    # A solve leaves them here, by the constraint's id and then by player; None if shared.
    multipliers: dict[int, dict[str | None, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sides = _read_sides(self.pairs)  # The two of each pair in turn.
        self._contents = list(self._list_contents())

    @property
    def is_mpec(self) -> bool:
        return bool(self.objectives and self.pairs) or any(p.leader for p in self.players)

    @property
    def row_count(self) -> int:
        groups = (self.pairs, self.constraints, self.shared, *(p.constraints for p in self.players))
        return sum(map(len, groups))

    def matches(self, other: "Statement") -> bool:
        """Whether both hold the very same components, with the very same expressions."""
        mine, theirs = self._contents, other._contents
        is_alike = len(mine) == len(theirs) and all(map(is_, mine, theirs))
        return is_alike and self.sides.tobytes() == other.sides.tobytes()

    def _list_contents(self) -> Iterator[Any]:
        yield self.model
        yield from self.pairs
        for constraints in (self.constraints, self.shared, *(p.constraints for p in self.players)):
            yield True  # Marks where one list ends and the next begins.
            for constraint in constraints:
                yield constraint
                yield constraint.expr
        for player in self.players:
            yield from (sys.intern(player.name), player.objective, player.sign > 0)
            yield player.leader
            yield from player.variables or ()


def _read_sides(pairs: list[Any]) -> Objects:
    try:
        return objects(chain.from_iterable(map(sides_getter(), pairs)))
    except AttributeError:
        return objects(chain.from_iterable(map(sides_of, pairs)))  # This names the pair.


def read_statement(source: Any) -> Statement:
    """The statement of a Pyomo model, or of a `Game`."""
    if not isinstance(source, BlockData) and hasattr(source, "_statement"):
        return source._statement()
    pairs, constraints, objectives = active_parts(source)
    if len(objectives) > 1:
        raise InputError(
            f"The model has several active objectives: {listed(objectives)}. Deactivate all but "
            "one, or give each to a player of a Game."
        )
    if not objectives:
        return Statement(source, pairs, constraints, [])
    goal = objectives[0]
    player = Player(goal.name, None, goal, sense_sign(goal), constraints)
    return Statement(source, pairs, [], objectives, [player])


def without_constant_objective(statement: Statement) -> Statement | None:
    """The pairs and constraints alone, if the objective beside them has no free variable."""
    if not (statement.objectives and statement.pairs) or _varies(statement.objectives[0]):
        return None
    constraints = list(statement.players[0].constraints)
    return Statement(statement.model, statement.pairs, constraints, [])


def _varies(expression: Any) -> bool:
    """Unlike Pyomo's `is_fixed`, this stops at the first free variable."""
    waiting, seen = [expression], set()
    while waiting:
        node = waiting.pop()
        if not is_potentially_variable(node) or id(node) in seen:
            continue
        seen.add(id(node))
        if node.is_expression_type():
            numbers = [part for part in node.args if isinstance(part, int | float)]
            if not (isinstance(node, ProductExpression) and 0 in numbers):
                waiting += node.args
        elif not getattr(node, "fixed", False):
            return True
    return False


def sense_sign(objective: Any) -> float:
    return 1.0 if objective.sense == minimize else -1.0


def active_parts(model: Any) -> tuple[list[Any], list[Any], list[Any]]:
    """The active pairs, constraints and objectives. Anything else that is active is refused."""
    check_model(model)
    rewritten = {}
    for block in model.block_data_objects(active=True):
        if is_rewritten_pair(block):
            rewritten[id(block)] = block
        for part in block.component_map().values():
            kind = part.ctype
            acts = isinstance(part, ActiveComponent) and kind not in _READ_KINDS
            if (acts and _has_active_member(part)) or kind.__name__ in _CONTINUOUS_KINDS:
                raise InputError(
                    f"{part.name} is a {kind.__name__}, which is not supported. Transform it into "
                    "smooth constraints and pairs, or deactivate it."
                )
    pairs, constraints, objectives = (
        list(model.component_data_objects(kind, active=True)) for kind in _SOLVED_KINDS
    )
    if rewritten:
        pairs += rewritten.values()
        constraints = [part for part in constraints if id(part.parent_block()) not in rewritten]
    for pair in compress(pairs, map(contents_getter(), pairs)):
        check_inside(pair)
    return pairs, constraints, objectives


def check_model(model: Any) -> None:
    if isinstance(model, ICategorizedObject):
        raise InputError(
            "Models of pyomo.kernel are not supported. Write this one with pyomo.environ: "
            "ConcreteModel, Var and Constraint, and pyomo.mpec for its pairs."
        )
    if not isinstance(model, BlockData):
        raise InputError(f"Expected a Pyomo ConcreteModel or Block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise InputError(f"The model {model.name} is abstract. Call create_instance() first.")


def listed(components: Sequence[Any]) -> str:
    """The names of the first few components, and how many more there are."""
    return wording.listed(components, lambda part: getattr(part, "name", part))


def _has_active_member(part: Any) -> bool:
    members = part.values() if part.is_indexed() else [part]
    return part.active and any(getattr(member, "active", True) for member in members)
