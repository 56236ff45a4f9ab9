"""Records Pyomo expressions as one graph of weighted sums and operations.

Meeting an operation only reserves its number; its operands are read later from a queue. So
nothing recurses, and whatever is shared is read once or twice however often it is used.
"""

from array import array
from collections.abc import Iterable
from math import isnan
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression, numeric_expr

from misnash_pyomo.modeling.compile.assumptions import Assumptions, is_fixed
from misnash_pyomo.modeling.compile.auxiliary import Auxiliary
from misnash_pyomo.modeling.compile.bulk import Objects, identities
from misnash_pyomo.modeling.compile.graph import FUNCTIONS, ONE, OPERATIONS, Graph, Role
from misnash_pyomo.modeling.compile.kinks import read_kink, restate
from misnash_pyomo.modeling.compile.linear import LONG_SUM, Entries, split
from misnash_pyomo.modeling.compile.nodes import Kind, kind_of, refusal
from misnash_pyomo.modeling.compile.pairs import Pair
from misnash_pyomo.modeling.compile.shapes import Shapes, Terms
from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import InputError

_NATIVE = (float, int)


_BINARY = {Kind.PRODUCT: "times", Kind.DIVISION: "rdivide", Kind.POWER: "power"}


class Tape:
    """Numbers every variable, parameter, sum and operation that its rows contain."""

    def __init__(self, assumptions: Assumptions) -> None:
        self._assumptions = assumptions
        self.objects: list[Any] = [1.0]  # By number. Holding them keeps their ids unique.
        self._numbers: dict[int, int] = {}
        self._constants: dict[float, int] = {}
        self._roles = array("b", [Role.CONSTANT])
        self._first, self._last, self._links = array("q", [0]), array("q", [0]), array("q")
        self._weights = array("d")
        self._waiting: list[int] = []
        self._seen_sums: dict[int, Any] = {}
        self._long_sums: dict[bytes, int] = {}
        self._same_terms: dict[tuple[int, ...], int] = {}
        self._kinds: dict[type, Kind] = {Auxiliary: Kind.VARIABLE}
        self._shapes = Shapes(assumptions)
        self._kinks: list[tuple[Pair, int]] = []
        self._kink_counts: dict[int, int] = {}  # By the id of their owner.
        self.nonsmooth: list[int] = []  # The numbers of all kinks and jumps.

    def row(self, terms: Terms, owner: Any) -> int:
        """Record the sum of `terms`, and return its number. Refusals name `owner`."""
        number = self._reserve(None, Role.SUM)
        first = len(self._weights)
        self._record_sum(number, list(terms))
        while self._waiting:
            self._expand(self._waiting.pop(), owner)
        if any(map(isnan, self._weights[first:])):
            raise _not_a_number(owner)
        return number

    def first_rows(
        self, entries: Entries, owners: Objects, bodies: Objects
    ) -> tuple[Indices, Indices]:
        """Record one row for each of `owners` on an empty tape, far faster than `row` would.

        Returns their numbers, and those of the variables `bodies`.
        """
        constants, variables, parameters, rest = split(entries)
        numbers = self._new_leaves(np.concatenate([bodies, variables.nodes]), Role.VARIABLE)
        links = [np.full(len(constants.rows), ONE), numbers[len(bodies) :]]
        links.append(self._new_leaves(parameters.nodes, Role.PARAMETER))
        rows = np.concatenate([constants.rows, variables.rows, parameters.rows])
        weights = np.concatenate([constants.weights, variables.weights, parameters.weights])
        if np.isnan(weights).any():
            raise _not_a_number(owners[rows[np.isnan(weights)].min()])
        curved = rest.by_row()
        links.append(np.array([self.row(terms, owners[row]) for row, terms in curved], int))
        rows = np.concatenate([rows, np.unique(rest.rows)])
        weights = np.concatenate([weights, np.ones(len(links[-1]))])

        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=len(owners))
        sums = self._reserve_many([None] * len(owners), Role.SUM, counts)
        self._links.frombytes(np.concatenate(links)[order].tobytes())
        self._weights.frombytes(weights[order].tobytes())
        return sums, numbers[: len(bodies)]

    def number(self, node: Any) -> int:
        number = self._numbers.get(id(node))
        if number is not None:
            return number
        kind = self._kinds.get(node.__class__) or self._classify(node)
        if kind is Kind.NUMBER:
            return self._constant(float(value(node)))
        if kind is Kind.VARIABLE:
            number = self._reserve(node, Role.VARIABLE)
        elif kind is Kind.PARAMETER:
            number = self._reserve(node, Role.PARAMETER)
        else:
            number = self._reserve(node, Role.SUM)
            self._waiting.append(number)
        self._numbers[id(node)] = number
        return number

    def numbers(self, leaves: Iterable[Any]) -> list[int]:
        return [self.number(leaf) for leaf in leaves]

    def kinks(self) -> list[tuple[Pair, int]]:
        """The pairs that must hold beside the rows recorded so far, each with its row's number."""
        return self._kinks

    def graph(self) -> Graph:
        """What has been recorded. Nothing more can be."""
        self._numbers, self._seen_sums, self._long_sums, self._same_terms = {}, {}, {}, {}
        first, last, links = (np.asarray(part) for part in (self._first, self._last, self._links))
        roles = np.array(self._roles, np.int64)
        return Graph(roles, first, last - first, links, np.asarray(self._weights))

    def _reserve(self, node: Any, role: int) -> int:
        self.objects.append(node)
        self._roles.append(role)
        self._first.append(0)
        self._last.append(0)
        return len(self._roles) - 1

    def _reserve_many(self, nodes: list[Any], role: int, counts: Indices) -> Indices:
        """Their links, so many for each, must follow at once."""
        ends = len(self._links) + np.cumsum(counts, dtype=np.int64)
        self.objects += nodes
        self._roles.frombytes(bytes([role]) * len(nodes))
        self._first.frombytes((ends - counts).tobytes())
        self._last.frombytes(ends.tobytes())
        return np.arange(len(self._roles) - len(nodes), len(self._roles))

    def _new_leaves(self, leaves: Objects, role: int) -> Indices:
        """Number them in the order in which they first occur."""
        found, firsts, which = np.unique(identities(leaves), return_index=True, return_inverse=True)
        order, numbers = np.argsort(firsts), np.empty(len(found), np.int64)
        nodes = leaves[firsts[order]].tolist()
        numbers[order] = self._reserve_many(nodes, role, np.zeros(len(nodes), np.int64))
        self._numbers.update(zip(found.tolist(), numbers.tolist(), strict=True))
        return numbers[which]

    def _constant(self, constant: float) -> int:
        if constant not in self._constants:
            number = self._constants[constant] = self._reserve(constant, Role.SUM)
            self._waiting.append(number)
        return self._constants[constant]

    def _classify(self, node: Any) -> Kind:
        kind = self._kinds[node.__class__] = kind_of(node)
        return kind

    def _expand(self, number: int, owner: Any) -> None:
        node = self.objects[number]
        kind = self._kinds.get(node.__class__) or self._classify(node)
        if kind in _BINARY:
            self._link_operation(number, _BINARY[kind], self.numbers(node.args))
        elif kind is Kind.FUNCTION and node.getname() in FUNCTIONS:
            self._link_operation(number, node.getname(), self.numbers(node.args))
        elif kind is Kind.NAMED:
            if node.expr is None:
                raise InputError(f"{owner.name} uses the Expression {node.name}, which is empty.")
            self._assumptions.named.append((node, node.expr))
            self._record_sum(number, [(node.expr, 1.0)])
        elif kind is Kind.SUM and (twin := self._twin(node, number)) != number:
            self._first[number], self._last[number] = len(self._links), len(self._links) + 1
            self._links.append(twin)
            self._weights.append(1.0)
        elif kind is Kind.SUM:
            self._seen_sums.pop(id(node), None)  # Or it would be recorded as a link to itself.
            self._record_sum(number, [(node, 1.0)])
        elif kind in (Kind.NEGATION, Kind.NUMBER):
            self._record_sum(number, [(node, 1.0)])
        elif self._is_data(node):
            self._roles[number] = Role.PARAMETER  # Such as floor(Param): Pyomo evaluates it.
        elif isinstance(node, numeric_expr.Expr_ifExpression) and self._is_data(node.arg(0)):
            branch = node.arg(1 if self._assumptions.note(_holds, node.arg(0)) else 2)
            self._record_sum(number, [(branch, 1.0)])
        else:
            self._record_nonsmooth(number, node, owner)

    def _record_nonsmooth(self, number: int, node: Any, owner: Any) -> None:
        self.nonsmooth.append(number)
        if kink := read_kink(node, self._shapes):
            count = self._kink_counts.get(id(owner), 0)
            level, pairs = restate(kink, owner, count)
            self._kink_counts[id(owner)] = count + len(kink.pieces) - 1
            self._record_sum(number, [(level, 1.0)])
            for pair in pairs:
                self._kinks.append((pair, self._reserve(None, Role.SUM)))
                self._record_sum(self._kinks[-1][1], list(pair.row))
        elif isinstance(node, numeric_expr.Expr_ifExpression):
            condition, *branches = node.args
            operands = [self._condition(condition), *self.numbers(branches)]
            self._link_operation(number, "if_else", operands)
        else:
            raise InputError(refusal(node, owner))

    def _condition(self, node: Any) -> int:
        """The number of a comparison's truth. Any other condition holds where it is not 0."""

        def operation(name: str, operands: list[int]) -> int:
            number = self._reserve(None, Role.SUM)
            self._link_operation(number, name, operands)
            return number

        def below(strict: bool, sides: Any) -> int:
            return operation("lt" if strict else "le", self.numbers(sides))

        if isinstance(node, InequalityExpression):
            return below(node.strict, node.args)
        if isinstance(node, RangedExpression):
            halves = [below(node.strict[k], node.args[k : k + 2]) for k in (0, 1)]
            return operation("logic_and", halves)
        if isinstance(node, EqualityExpression):
            return operation("eq", self.numbers(node.args))
        return self.number(node)

    def _twin(self, node: Any, number: int) -> int:
        """The first sum of the very same objects. Finding it so spares reading the terms."""
        if node.nargs() < LONG_SUM:
            return number
        return self._same_terms.setdefault(tuple(map(id, node.args)), number)

    def _is_data(self, node: Any) -> bool:
        return hasattr(node, "is_fixed") and self._assumptions.note(is_fixed, node)

    def _link_operation(self, number: int, name: str, operands: list[int]) -> None:
        self._roles[number] = OPERATIONS[name]
        self._first[number] = len(self._links)
        self._links.extend(operands)
        self._weights.extend([1.0] * len(operands))
        self._last[number] = len(self._links)

    def _record_sum(self, number: int, stack: Terms) -> None:
        links, weights, kinds, known = self._links, self._weights, self._kinds, self._numbers.get
        link, weigh = links.append, weights.append
        is_number, is_variable, is_sum = Kind.NUMBER, Kind.VARIABLE, Kind.SUM
        linear, monomial = numeric_expr.LinearExpression, numeric_expr.MonomialTermExpression
        first = len(links)
        while stack:
            node, weight = stack.pop()
            kind = kinds.get(node.__class__) or self._classify(node)
            # A short linear sum holds no other, so there is no harm in reading it at every use.
            is_short = node.__class__ is linear and node.nargs() < LONG_SUM
            if is_short or (kind is is_sum and id(node) not in self._seen_sums):
                if not is_short:
                    self._seen_sums[id(node)] = node
                for term in node.args:
                    share = weight
                    if term.__class__ is monomial:
                        factor, variable = term.args
                        if factor.__class__ in _NATIVE:
                            share, term = weight * factor, variable
                    if kinds.get(term.__class__) is is_variable:
                        link(known(id(term)) or self.number(term))
                        weigh(share)
                    else:
                        stack.append((term, share))
                continue
            if kind is is_variable:
                link(known(id(node)) or self.number(node))
                weigh(weight)
                continue
            if kind is is_number:
                if constant := (node if node.__class__ in _NATIVE else value(node)):
                    link(ONE)
                    weigh(weight * constant)
                continue
            if kind is Kind.NEGATION:
                stack.append((node.args[0], -weight))
                continue
            if kind is Kind.PRODUCT or kind is Kind.DIVISION:
                left, right = node.args
                if kind is Kind.PRODUCT and isinstance(left, (float, int)):
                    stack.append((right, weight * left))
                    continue
                if isinstance(right, (float, int)) and right:
                    stack.append((left, weight * right if kind is Kind.PRODUCT else weight / right))
                    continue
            link(known(id(node)) or self.number(node))
            weigh(weight)

        if len(links) - first >= LONG_SUM and self.objects[number] is not None:
            twin = self._long_sums.setdefault(
                links[first:].tobytes() + weights[first:].tobytes(), number
            )
            if twin != number:
                links[first:], weights[first:] = array("q", [twin]), array("d", [1.0])
        self._first[number], self._last[number] = first, len(links)


def _holds(condition: Any) -> bool:
    return bool(value(condition))


def _not_a_number(owner: Any) -> InputError:
    return InputError(f"{owner.name} holds a number that is NaN. Is some data missing?")
