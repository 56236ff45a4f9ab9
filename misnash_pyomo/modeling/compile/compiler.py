"""Compiles a Pyomo model or a game into one square problem."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from misnash_pyomo.modeling.compile.assumptions import Assumptions, is_fixed
from misnash_pyomo.modeling.compile.bulk import objects
from misnash_pyomo.modeling.compile.compiled import CompiledModel, Layout
from misnash_pyomo.modeling.compile.equations import read_equations
from misnash_pyomo.modeling.compile.formulas import Formulas, build_formulas
from misnash_pyomo.modeling.compile.graph import Graph, Role
from misnash_pyomo.modeling.compile.linear import Entries, joined
from misnash_pyomo.modeling.compile.optimality import (
    Seat,
    add_stationarity,
    read_limits,
)
from misnash_pyomo.modeling.compile.pair_table import PairTable, not_to_pair, read_rows
from misnash_pyomo.modeling.compile.pairing import (
    NotSquareError,
    match_equations,
    spare_pairs,
)
from misnash_pyomo.modeling.compile.pairs import Pair, read_pair
from misnash_pyomo.modeling.compile.statement import (
    Player,
    Statement,
    listed,
    read_statement,
    without_constant_objective,
)
from misnash_pyomo.modeling.compile.tape import Tape
from misnash_pyomo.modeling.compile.values import read_variables
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError


class NonsmoothError(InputError):
    """An optimisation problem has a kink or a jump. It is an MPEC in disguise."""


def compile_model(model: Any, parameters: Sequence[Any] = ()) -> CompiledModel:
    """The square problem of a Pyomo model or a `Game`, which is left as it is.

    The problem's variables are those of the pairs in order, then multipliers and kinks, then the
    players' variables, and last those matched to plain equalities. Its parameters begin with the
    members of `parameters`; the other mutable Params and the fixed variables without a row follow.
    """
    statement = read_statement(model)
    return compile_statement(without_constant_objective(statement) or statement, parameters)


def compile_statement(statement: Statement, parameters: Sequence[Any] = ()) -> CompiledModel:
    if statement.is_mpec:
        raise InputError(
            f"The model has both pairs and the objective {statement.objectives[0].name}. That is "
            "an MPEC, which has no square complementarity form. SolverFactory('misnash') solves "
            "it; to go on with the pairs alone, deactivate the objective."
        )
    if not (statement.pairs or statement.constraints or statement.players):
        raise InputError("The model has no active pair, constraint or objective.")
    try:
        return _compile(statement, parameters, None)
    except NotSquareError:
        # Look closer. An equality may add nothing. And in a pair of two variables, a fixed one
        # may void the pair, or be the other's row.
        for voided in _ways_to_void(statement):
            with suppress(NotSquareError):
                return _compile(statement, parameters, voided)
        raise


def _ways_to_void(statement: Statement) -> Iterator[set[int]]:
    """Sets of the ids of pairs: all, then none, then those that a matching leaves over."""
    assumptions = Assumptions(statement)
    readings = [read_pair(pair, assumptions) for pair in statement.pairs]
    has_choice = any(len(both) > 1 and any(p.body.fixed for p in both) for both in readings)
    if has_choice:
        yield set(map(id, statement.pairs))
    yield set()
    if has_choice:
        letters = [options[0] for options in readings]
        equations, _ = read_equations(statement.constraints, letters, assumptions, True)
        if spare := spare_pairs(readings, equations, not_to_pair(statement)):
            yield spare


def _compile(
    statement: Statement, parameters: Sequence[Any], voided: set[int] | None
) -> CompiledModel:
    assumptions = Assumptions(statement)
    table, entries, equations, stand_ins, clash, repeats = read_rows(statement, assumptions, voided)
    first_limit = len(table.owners)
    if not (first_limit or equations or statement.players):
        raise InputError("The model has no free variable to solve for.")
    limits = read_limits(statement, assumptions)
    pairs = [limit.pair for limit in limits]  # These and others will follow the table.

    tape = Tape(assumptions)
    columns, rows, last_rows = _record(tape, table, entries, pairs, equations, statement.players)
    del entries
    optimised = [*rows[first_limit:], *last_rows[len(equations) :]]
    for pair, row in tape.kinks():
        pairs.append(pair)
        columns.append(tape.number(pair.body))
        rows.append(row)
    paired_rows = len(rows)
    rows += last_rows
    given = tape.numbers(member for group in parameters for member in _members(group))
    choices = [tape.numbers(player.variables or ()) for player in statement.players]
    graph = tape.graph()
    owners = [*(limit.pair.owner for limit in limits), *statement.players]
    _check_smooth(tape, graph, optimised, owners)
    flat = graph.flatten(np.array(rows, np.int64))

    spare = graph.leaves(Role.VARIABLE, [*columns, *(k for chosen in choices for k in chosen)])
    if statement.objectives:
        choices, spare = [spare], []
    seats, held = [], defaultdict(list)
    for column, limit in enumerate(limits, first_limit):
        held[limit.player].append(column)
    for place, (player, chosen) in enumerate(zip(statement.players, choices, strict=True)):
        own = held[player] + held[None]
        span = len(columns) + np.arange(len(chosen))
        seats.append(Seat(player, span, paired_rows + len(equations) + place, np.array(own, int)))
        pairs += [Pair(player, None, tape.objects[k], None, []) for k in chosen]
        columns += chosen

    # A fixed variable without a row of its own is data, like a Param.
    constants = [k for k in spare if assumptions.note(is_fixed, tape.objects[k])]
    free = np.array([k for k in spare if not tape.objects[k].fixed], np.int64)
    stated = np.arange(paired_rows, paired_rows + len(equations))
    try:
        partners, signs = _match(tape, graph, equations, np.array(rows)[stated], flat[stated], free)
    except NotSquareError as error:
        raise NotSquareError(clash or str(error)) from None
    for equation, partner in zip(equations, partners.tolist(), strict=True):
        equation.body = tape.objects[partner]
    matched = len(columns) + np.arange(len(equations))
    pairs += equations
    columns += partners.tolist()

    inputs = [*given, *graph.leaves(Role.PARAMETER, given), *constants]
    formulas = build_formulas(graph, flat, np.array(columns, int), np.array(inputs, int))
    own_rows = np.arange(paired_rows)
    places = (np.concatenate([own_rows, matched]), np.concatenate([own_rows, stated]))
    weights = np.concatenate([np.ones(paired_rows), signs])
    square = formulas
    if equations or seats:
        square = formulas.combined(sparse.csr_array((weights, places), (len(columns), len(rows))))
    if seats:
        square = add_stationarity(square, formulas, seats)
    else:
        formulas = Formulas(sparse.csr_array((0, 0)), np.zeros(0), None)
    layout = Layout(
        table.followed_by(pairs), [tape.objects[k] for k in inputs], matched, signs, stand_ins,
        dict(enumerate(limits, first_limit)), seats, formulas, repeats,
    )  # fmt: skip
    del table, pairs, equations, tape, graph, flat  # Their memory serves what follows.
    return CompiledModel(statement, layout, square, assumptions)


def _record(
    tape: Tape,
    table: PairTable,
    entries: Entries,
    pairs: list[Pair],
    equations: list[Pair],
    players: list[Player],
) -> tuple[list[int], list[int], list[int]]:
    """The numbers of all pairs' variables, of their rows, and of equations and objectives."""
    terms = [pair.row for pair in pairs + equations] + [[(p.objective, p.sign)] for p in players]
    owners = objects([*(pair.owner for pair in pairs + equations), *players])
    rows, columns = tape.first_rows(
        joined([entries, Entries.of(terms, len(table.owners) + np.arange(len(terms)))]),
        np.concatenate([table.owners, owners]),
        np.concatenate([table.bodies, objects(pair.body for pair in pairs)]),
    )
    return columns.tolist(), rows[: len(columns)].tolist(), rows[len(columns) :].tolist()


def _members(component: Any) -> Iterable[Any]:
    return component.values() if component.is_indexed() else [component]


def _check_smooth(tape: Tape, graph: Graph, rows: list[int], owners: list[Any]) -> None:
    """Refuse kinks and jumps in players' own problems, which KKT conditions do not describe."""
    if tape.nonsmooth and rows and graph.below(np.array(rows))[tape.nonsmooth].any():
        reached = graph.reach(np.array(rows), tape.nonsmooth)[:, tape.nonsmooth]
        names = listed([owners[k] for k in np.flatnonzero(np.diff(reached.indptr))])
        raise NonsmoothError(
            f"The objective or constraint of {names} uses abs, min, max or Expr_if of a variable, "
            "and so has no KKT conditions. Give that term a variable of its own, with an "
            "inequality for each piece."
        )


def _match(
    tape: Tape,
    graph: Graph,
    equations: list[Pair],
    rows: Indices,
    flat: sparse.csr_array,
    free: Indices,
) -> tuple[Indices, Floats]:
    """Each equation's variable, and the sign that makes the equation rise with that variable."""
    if not (len(equations) or len(free)):
        return free, np.zeros(0)
    variables = [tape.objects[k] for k in free]
    read_variables(variables)  # An integer variable is a likelier fault than a missing row.
    partners = free[match_equations(equations, variables, graph.reach(rows)[:, free])]
    return partners, np.where(flat[:, partners].diagonal() < 0, -1.0, 1.0)
