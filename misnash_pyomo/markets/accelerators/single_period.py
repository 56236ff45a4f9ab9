"""Kernels for the paper's market: one period of the bilateral design, with or without lines."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from misnash_pyomo.markets.accelerators import passes
from misnash_pyomo.markets.accelerators.elimination import Elimination
from misnash_pyomo.markets.accelerators.shortcut import Shortcut
from misnash_pyomo.markets.accelerators.slopes import dampings
from misnash_pyomo.markets.accelerators.structure import has_kernel_rows
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.declaration.algebra import Variable
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.mcp.problem import Check, NewtonSystem
from misnash_pyomo.support.arrays import Floats


class SinglePeriodProblem(MarketProblem):
    @staticmethod
    def supports(equations: Equations) -> bool:
        return has_kernel_rows(equations)

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self._runs = passes.plant_runs(equations.market.plant_firm)
        # The fused passes cover the rows of these four, but for the grid's fees in them.
        fused = {"sales", "generation", "marginal_cost", "total_sales"}
        self._other_terms = [
            term
            for term in equations.model.terms
            if term.target.symbol.name not in fused
            or any(found.symbol.name == "fee" for found in term.value.variables)
        ]

    @np.errstate(all="ignore")
    def write_values(self, x: Floats, out: Floats) -> Floats:
        equations, market, model = self.equations, self.equations.market, self.equations.model
        at, row = equations.split(np.ascontiguousarray(x, float)), equations.split(out)
        values, nodes = equations.values(at, self.given), model["total_sales"].sets
        price, drop = (values.of(model[name], nodes) for name in ("inverse_demand", "price_drop"))
        sales_damping, generation_damping = dampings(equations, self.given)
        out[equations.slices.generation.stop :] = 0
        row.total_sales[:] = at.total_sales
        passes.sales_rows(
            at.sales, market.conduct, at.marginal_cost, price, drop, sales_damping, row.sales,
            row.marginal_cost, row.total_sales,
        )  # fmt: skip
        passes.generation_rows(
            at.generation, *self._runs, at.marginal_cost, market.cost, market.quadratic_cost,
            generation_damping, row.generation, row.marginal_cost,
        )  # fmt: skip
        for target, value in self._other_terms:
            values.add(getattr(row, target.symbol.name), target.maps, value)
        return out

    def _term_sizes(self, block: Variable, values: Values) -> Floats:
        """One side of a balance is as good a measure as both, and spares passes over the other."""
        variables = self.equations.model.variables
        if block.name == "marginal_cost":
            return np.abs(values[variables["sales"]].sum(axis=1))
        if block.name == "total_sales":
            return np.abs(values[block])
        return super()._term_sizes(block, values)

    def newton_system(self) -> NewtonSystem:
        return Elimination(self)

    def _approach(
        self, start: Floats, go_on: Callable[[float], bool], is_solved: Check | None = None
    ) -> Floats | None:
        return self._shortcut.approach(start, go_on) if self._shortcut else None

    @cached_property
    def _shortcut(self) -> Shortcut | None:
        market = self.equations.market
        # A price taker's sales jump with its marginal cost.
        if market.lines is not None or not market.conduct.all():
            return None
        sizes, rows = map(self.equations.split, self.units(self.start))
        flattest = NewtonSystem.REGULARIZATION * rows.generation[0] / sizes.generation[0]
        return Shortcut(self.equations, self.given, flattest)
