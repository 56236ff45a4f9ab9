"""Splits many rows at once into weights on variables and Params, constants, and a rest."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, starmap
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr

from misnash_pyomo.modeling.compile.auxiliary import Auxiliary
from misnash_pyomo.modeling.compile.bulk import (
    Objects,
    arguments,
    by_class,
    each,
    is_repeated,
    objects,
    operands,
)
from misnash_pyomo.modeling.compile.shapes import Terms
from misnash_pyomo.support.arrays import Floats, Indices

# Sums at least this long are worth sharing between rows.
LONG_SUM = 6
# What lies deeper is left in the rest, and so are fewer terms: they are quicker one by one.
_DEEPEST, _FEWEST = 8, 200

_OTHER, _NUMBER, _VARIABLE, _PARAMETER, _LINEAR, _SUM, _NEGATION, _PRODUCT = range(8)
_KINDS: tuple[tuple[Any, int], ...] = (
    (Real, _NUMBER),
    (VarData | Auxiliary, _VARIABLE),
    (ParamData, _PARAMETER),
    (numeric_expr.LinearExpression, _LINEAR),
    (numeric_expr.SumExpression, _SUM),
    (numeric_expr.NegationExpression, _NEGATION),
    (numeric_expr.ProductExpression, _PRODUCT),
)


class Entries(NamedTuple):
    """Row `rows[k]` has the term `weights[k] * nodes[k]`."""

    rows: Indices
    nodes: Objects
    weights: Floats

    @staticmethod
    def of(rows: Sequence[Terms], places: Indices) -> "Entries":
        counts = np.fromiter(map(len, rows), int, len(rows))
        flat = objects(chain.from_iterable(chain.from_iterable(rows)))
        return Entries(np.repeat(places, counts), flat[::2], flat[1::2].astype(float))

    def at(self, which: Any) -> "Entries":
        return Entries(self.rows[which], self.nodes[which], self.weights[which])

    def by_row(self) -> Iterator[tuple[int, Terms]]:
        """The rows that have any terms, in order."""
        rows, nodes, weights = self.at(np.argsort(self.rows, kind="stable"))
        terms = list(zip(nodes.tolist(), weights.tolist(), strict=True))
        present, starts = np.unique(rows, return_index=True)
        parts = starmap(slice, pairwise([*starts.tolist(), len(terms)]))
        return zip(present.tolist(), map(terms.__getitem__, parts), strict=True)


def joined(parts: Sequence[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


class Split(NamedTuple):
    constants: Entries  # Their weights include their values.
    variables: Entries
    parameters: Entries
    rest: Entries


@np.errstate(all="ignore")
def split(entries: Entries) -> Split:
    """Opens sums and multiples, one level of all rows at a time."""
    constants, variables, parameters, rest = ([entries.at(slice(0))] for _ in range(4))
    for _ in range(_DEEPEST):
        if len(entries.rows) < _FEWEST:
            break
        kinds = by_class(_kind, entries.nodes)
        constants.append(_evaluated(entries.at(kinds == _NUMBER)))
        variables.append(entries.at(kinds == _VARIABLE))
        parameters.append(entries.at(kinds == _PARAMETER))
        is_sum = (kinds == _LINEAR) | (kinds == _SUM)
        terms, shared = _opened(entries.at(is_sum), kinds[is_sum])
        factors, products = _without_numbers(entries.at(kinds == _PRODUCT))
        rest += [entries.at(kinds == _OTHER), shared, products]
        rows, negations, weights = entries.at(kinds == _NEGATION)
        entries = joined([terms, factors, Entries(rows, operands(negations, 1)[0], -weights)])
    return Split(*map(joined, (constants, variables, parameters, [*rest, entries])))


def _kind(node: Any) -> int:
    return next((kind for base, kind in _KINDS if isinstance(node, base)), _OTHER)


def _evaluated(numbers: Entries) -> Entries:
    values = numbers.nodes.astype(float)
    return numbers._replace(weights=numbers.weights * values).at(values != 0)


def _opened(sums: Entries, kinds: Any) -> tuple[Entries, Entries]:
    """The terms of `sums`, and those sums that stay closed because rows share them."""
    terms = each(arguments, sums.nodes)
    counts = each(len, terms, int)
    is_shared = (kinds == _SUM) | (counts >= LONG_SUM)
    is_shared[is_shared] = is_repeated(sums.nodes[is_shared])
    counts[is_shared] = 0
    nodes = np.fromiter(chain.from_iterable(terms[~is_shared].tolist()), object, counts.sum())
    opened = Entries(np.repeat(sums.rows, counts), nodes, np.repeat(sums.weights, counts))
    return opened, sums.at(is_shared)


def _without_numbers(products: Entries) -> tuple[Entries, Entries]:
    """The other factors of the products that have a number, and the remaining products."""
    left, right = operands(products.nodes, 2)
    is_multiple = by_class(_kind, left) == _NUMBER
    turned = np.flatnonzero(~is_multiple)
    left[turned], right[turned] = right[turned], left[turned]
    is_multiple[turned] = by_class(_kind, left[turned]) == _NUMBER
    weights = products.weights[is_multiple] * left[is_multiple].astype(float)
    factors = Entries(products.rows[is_multiple], right[is_multiple], weights)
    return factors, products.at(~is_multiple)
