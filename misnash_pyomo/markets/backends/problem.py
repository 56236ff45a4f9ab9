"""A market's equations as a problem, straight from its arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from misnash_pyomo.linalg.pattern import Pattern
from misnash_pyomo.markets.declaration.algebra import IndexSet, Reference, Variable, shape_of
from misnash_pyomo.markets.declaration.evaluation import Values, positions
from misnash_pyomo.markets.declaration.rows import Term
from misnash_pyomo.markets.equations import Entry, Equations
from misnash_pyomo.mcp.formulas import Nonlinear
from misnash_pyomo.mcp.problem import AlgebraicProblem, Problem
from misnash_pyomo.mcp.units import Units
from misnash_pyomo.mcp.verdict import Scales
from misnash_pyomo.support.arrays import Floats, Indices


class MarketProblem(Problem):
    """Forms its Jacobian only for solvers that ask."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.lower, self.upper = equations.bounds()
        self.start = equations.start()
        self.parameters = np.concatenate(equations.initial_parameters())
        self.given = equations.split_parameters(self.parameters)
        self._curved = [entry.term for entry in equations.entries if entry.value.variables]
        self.is_linear = not self._curved

    @cached_property
    def known_units(self) -> Units:  # type: ignore[override]
        return self.equations.units()

    def values(self, x: Floats) -> Values:
        return self.equations.values(self.equations.split(np.asarray(x, float)), self.given)

    def evaluate(self, x: Floats) -> Floats:
        return self.write_values(x, np.empty(self.size))

    @np.errstate(all="ignore")
    def write_values(self, x: Floats, out: Floats) -> Floats:
        return self.equations.write_rows(self.values(x), out)

    def places(self, reference: Reference, sets: Sequence[IndexSet]) -> Indices:
        """Where a reference's variables or rows are in the problem, for each member of `sets`."""
        within = np.broadcast_to(positions(reference.maps, sets), shape_of(sets))
        return within.ravel() + self.equations.part(reference).start

    def _cells(self, entries: Sequence[Entry]) -> tuple[Indices, Indices]:
        rows = [self.places(term.target, term.sets) for term, _, _ in entries]
        columns = [self.places(variable, term.sets) for term, variable, _ in entries]
        return np.concatenate(rows), np.concatenate(columns)

    def _numbers(self, values: Values, entries: Sequence[Entry]) -> Floats:
        return np.concatenate([values.spread(value, t.sets).ravel() for t, _, value in entries])

    @cached_property
    def _assembly(self) -> tuple[Pattern, Indices]:
        """The pattern, and the place in it of each derivative."""
        size, (rows, columns) = self.size, self._cells(self.equations.entries)
        keys = np.concatenate([columns * size + rows, np.arange(size) * (size + 1)])
        keys, places = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        return Pattern(starts, keys % size), places[: len(rows)]

    @property
    def pattern(self) -> Pattern:
        return self._assembly[0]

    @np.errstate(all="ignore")
    def linearize(self, x: Floats) -> tuple[Floats, Floats]:
        (pattern, places), values = self._assembly, self.values(x)
        entries = np.bincount(
            places, self._numbers(values, self.equations.entries), len(pattern.rows)
        )
        return self.equations.write_rows(values, np.empty(self.size)), entries.astype(
            float, copy=False
        )

    @np.errstate(all="ignore")
    def _scales(self, x: Floats) -> list[Scales]:
        """Prices are measured against demand, and balances against the quantities in them."""
        values, scales = self.values(x), []
        for block, known in zip(self.equations.variables, self._fixed_scales, strict=True):
            if len(known.rows):
                scales.append(known)
            else:
                scales.append(known._replace(rows=self._row_scales(block, values)))
        return scales

    @cached_property
    def _fixed_scales(self) -> list[Scales]:
        """All of each block's scales that are the same at every point."""
        share, scales = self.equations.model.typical.least_share, []
        for block in self.equations.variables:
            moves = not block.row_scales or any(scale.variables for scale in block.row_scales)
            rows = np.zeros(0) if moves else self._row_scales(block, Values())
            # Only curved demand has a start, and only there can a term fade away.
            typical = _repeating(np.where(block.start, block.start, np.inf), block)
            least = share * float(np.min(block.size))
            scales.append(Scales(self.equations.part(block), rows, least, typical))
        return scales

    def _row_scales(self, block: Variable, values: Values) -> Floats:
        if not block.row_scales:
            least = self.equations.model.typical.least_share * block.row_size
            return (self._term_sizes(block, values) + least).ravel()
        sizes = sum(np.abs(values.of(scale, block.sets)) for scale in block.row_scales)
        return _repeating(np.where(sizes > 0, sizes, block.row_size), block)

    def _term_sizes(self, block: Variable, values: Values) -> Floats:
        sizes = np.zeros(block.shape)
        for target, value in self.equations.model.terms:
            if target.symbol is block:
                values.add(sizes, target.maps, value, sizes=True)
        return sizes

    @cached_property
    def variable_names(self) -> Sequence[str]:
        return _Names(self.equations, "name")

    @cached_property
    def row_names(self) -> Sequence[str]:
        return _Names(self.equations, "pair")

    @np.errstate(all="ignore")
    def algebraic(self) -> AlgebraicProblem:
        equations, origin = self.equations, self.values(np.zeros(self.size))
        affine = [term for term in equations.model.terms if term not in self._curved]
        entries = [entry for entry in equations.entries if entry.term not in self._curved]
        shape = self.size, self.size
        matrix = sparse.csc_array((self._numbers(origin, entries), self._cells(entries)), shape)
        matrix.eliminate_zeros()
        return AlgebraicProblem(
            matrix,
            equations.write_rows(origin, np.empty(self.size), affine),
            self.lower,
            self.upper,
            self.start,
            nonlinear=self._nonlinear(origin) if self._curved else None,
            variable_names=lambda: list(self.variable_names),
            row_names=lambda: list(self.row_names),
        )

    def _nonlinear(self, values: Values) -> Nonlinear:
        import casadi

        x = casadi.SX.sym("x", self.size)

        def formula(term: Term) -> Any:
            def leaf(found: Reference) -> Any:
                if isinstance(found.symbol, Variable):
                    return x[self.places(found, term.sets).tolist()]
                return casadi.DM(values.spread(found, term.sets).ravel().tolist())

            return term.value.fold(leaf)

        terms = list(dict.fromkeys(self._curved))
        targets = np.concatenate([self.places(term.target, term.sets) for term in terms])
        rows, sums = np.unique(targets, return_inverse=True)
        adding = sparse.csc_matrix((np.ones(len(sums)), (sums, np.arange(len(sums)))))
        formulas = casadi.mtimes(casadi.DM(adding), casadi.vertcat(*map(formula, terms)))
        return Nonlinear(x, casadi.SX.sym("p", 0), rows, formulas)


def _repeating(values: Any, block: Variable) -> Floats:
    """The shortest flat array that gives these values when it is repeated over the block."""
    values = np.asarray(values, float)
    while values.ndim and len(values) == 1:
        values = values[0]
    return np.broadcast_to(values, block.shape[len(block.shape) - values.ndim :]).flatten()


class _Names(Sequence[str]):
    """Such as `sales[A,north]`. Each is made when asked for, since a failure names only a few."""

    def __init__(self, equations: Equations, attribute: str) -> None:
        self._equations, self._attribute = equations, attribute

    def __len__(self) -> int:
        return self._equations.size

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(self._of_block, self._equations.variables))

    def _of_block(self, block: Variable) -> list[str]:
        names = [getattr(block, self._attribute) + "[" * bool(block.sets)]
        for index in block.sets:
            end = "]" if index is block.sets[-1] else ","
            tails = [label + end for label in index.labels()]
            names = [head + tail for head in names for tail in tails]
        return names

    def __getitem__(self, position: Any) -> Any:
        position, equations = range(len(self))[position], self._equations
        block = next(b for b in equations.variables if position < equations.part(b).stop)
        where = np.unravel_index(position - equations.part(block).start, block.shape)
        labels = ",".join(index.labels()[k] for index, k in zip(block.sets, where, strict=False))
        return getattr(block, self._attribute) + (f"[{labels}]" if block.sets else "")
