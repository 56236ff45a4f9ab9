"""Reads all of a statement's pairs and equations, and holds the pairs by columns."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.modeling.compile.assumptions import Assumptions
from misnash_pyomo.modeling.compile.bulk import Objects, identities, is_repeated, objects
from misnash_pyomo.modeling.compile.equations import Repeats, read_equations
from misnash_pyomo.modeling.compile.linear import Entries, joined
from misnash_pyomo.modeling.compile.pairing import choose_variables
from misnash_pyomo.modeling.compile.pairs import Pair, is_variable, read_pair, scaled_variable
from misnash_pyomo.modeling.compile.plain_pairs import PlainPairs, read_plain_pairs
from misnash_pyomo.modeling.compile.statement import Statement
from misnash_pyomo.support.arrays import Mask


class PairTable(NamedTuple):
    """What is kept of `Pair`s."""

    owners: Objects
    lows: Objects
    bodies: Objects
    highs: Objects
    doubtful: Mask
    rowless: Mask

    @staticmethod
    def of(pairs: Sequence[Pair]) -> "PairTable":
        names = ("owner", "low", "body", "high")
        owners, lows, bodies, highs = (objects(map(attrgetter(name), pairs)) for name in names)
        doubtful = np.array([pair.doubtful for pair in pairs], bool)
        rowless = np.array([not pair.row for pair in pairs], bool)
        return PairTable(owners, lows, bodies, highs, doubtful, rowless)

    def followed_by(self, pairs: Sequence[Pair]) -> "PairTable":
        return PairTable._make(map(np.concatenate, zip(self, PairTable.of(pairs), strict=True)))


class Rows(NamedTuple):
    table: PairTable  # In the statement's order, each with a variable of its own.
    entries: Entries  # The terms of their rows.
    equations: list[Pair]  # Those that need a variable yet.
    stand_ins: list[tuple[int, int]]  # These two are as in `Choice`.
    clash: str
    repeats: Repeats


def not_to_pair(statement: Statement) -> dict[int, Any]:
    return {id(v): player for player in statement.players for v in player.variables or ()}


def read_rows(statement: Statement, assumptions: Assumptions, voided: set[int] | None) -> Rows:
    """`voided` has the ids of the pairs that a fixed variable is to void, where they can choose."""
    owners, taken = objects(statement.pairs), not_to_pair(statement)
    plain, readings = _read_pairs(statement, assumptions, taken)
    choice = choose_variables(
        list(readings.values()), taken, assumptions, lambda p: id(p.owner) in (voided or ())
    )

    def as_chosen() -> Iterator[Pair]:
        """Each pair in the reading that was chosen, without stand-ins."""
        chosen = {id(pair.owner): pair for pair in choice.pairs if is_variable(pair.body)}
        for owner in statement.pairs:
            yield chosen.get(id(owner)) or read_pair(owner, assumptions)[0]

    equations, repeats = read_equations(
        statement.constraints, as_chosen(), assumptions, voided is not None
    )
    place_of = {id(statement.pairs[place]): place for place in readings}
    others = np.array([place_of[id(pair.owner)] for pair in choice.pairs], int)
    order = np.argsort(np.concatenate([plain.places, others]), kind="stable")
    plain_rows, other_rows = np.split(np.argsort(order, kind="stable"), [len(plain.places)])
    never = np.zeros(len(plain.places), bool)
    table = PairTable(owners[plain.places], plain.lows, plain.bodies, plain.highs, never, never)
    other_entries = Entries.of([pair.row for pair in choice.pairs], other_rows)
    return Rows(
        PairTable._make(column[order] for column in table.followed_by(choice.pairs)),
        joined([plain.entries(plain_rows), other_entries]),
        choice.equations + equations,
        [(int(other_rows[place]), equation) for place, equation in choice.stand_ins],
        choice.clash,
        repeats,
    )


def _read_pairs(
    statement: Statement, assumptions: Assumptions, taken: dict[int, Any]
) -> tuple[PlainPairs, dict[int, list[Pair]]]:
    """The plain pairs whose variable nothing else may want, and by place the others' readings."""
    plain, pairs = read_plain_pairs(statement.sides, assumptions), statement.pairs
    others = np.delete(np.arange(len(pairs)), plain.places).tolist()
    readings = {place: read_pair(pairs[place], assumptions) for place in others}
    bodies = (pair.body for options in readings.values() for pair in options)
    wanted = [*taken, *(id(scaled[1]) for scaled in map(scaled_variable, bodies) if scaled)]
    contested = is_repeated(plain.bodies) | np.isin(identities(plain.bodies), wanted)
    if contested.any():
        readings |= {k: read_pair(pairs[k], assumptions) for k in plain.places[contested].tolist()}
        plain, readings = plain.at(~contested), dict(sorted(readings.items()))
    return plain, readings
