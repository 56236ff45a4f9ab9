"""A market's equilibrium, or any other point of its equations, in the user's terms."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from misnash_pyomo.markets.backends.results import (
    accounts,
    by_scenario,
    report_tables,
    scenario_accounts,
)
from misnash_pyomo.markets.components.grid import loop_prices
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.declaration.tree import EXPECTED, weights
from misnash_pyomo.markets.equations import Equations, Parameters
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.redispatch_results import Redispatch, add_redispatch
from misnash_pyomo.markets.summaries import equilibrium_html
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns, data_frame

if TYPE_CHECKING:
    import pandas

# The results that may be given to `Equilibrium`, and their variables.
_VARIABLES = {
    "sales": "sales", "generation": "generation", "marginal_costs": "marginal_cost",
    "flows": "flow", "fees": "fee",
}  # fmt: skip


def _result(name: str) -> Any:
    def read(outcome: Outcome) -> Any:
        values = outcome.value(name)
        is_once = values is None or name.startswith("new_")
        return values if is_once else outcome.market.by_scenario(values)

    return cached_property(read)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Outcome:
    """What follows from the point `x`, with the market's own demand or the one that is `given`."""

    equations: Equations
    x: Floats
    given: Parameters | None = None
    redispatch: Redispatch | None = None

    prices = _result("prices")
    """Per node. In the bilateral design, NaN without demand."""
    demand = _result("demand")
    """What consumers buy at each node."""
    sales = _result("firm_sales")
    """Firms by nodes. None in a pool."""
    generation = _result("generation")
    """Per plant."""
    marginal_costs = _result("marginal_cost")
    """Per firm. Also per node with arcs, and in a pool that has several prices."""
    flows = _result("flow")
    """Per line, positive from `from` to `to`. None without lines."""
    fees = _result("fee")
    """Per node, 0 at the first. None without lines, and in a pool."""
    charge = _result("charge")
    """Per store. None without storage."""
    discharge = _result("discharge")
    """Per store. None without storage."""
    level = _result("level")
    """Per store, at the end of the period. None without storage."""
    shipments = _result("shipment")
    """Firms by arcs, or in a pool per arc. None without arcs."""
    new_plant_capacity = _result("new_plants")
    """Per plant. None where none may be expanded."""
    new_arc_capacity = _result("new_arcs")
    """Per arc. None where none may be expanded."""
    new_storage_capacity = _result("new_storage")
    """Per store. None where none may be expanded."""
    new_line_capacity = _result("new_lines")
    """Per line. None where none may be expanded."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def market(self) -> Market:
        """The market that was solved."""
        return self.equations.market

    @cached_property
    def flat(self) -> Self:
        """The same, with the tree of scenarios as one axis of periods."""
        if self.market.flat is self.market:
            return self
        flat, equations = object.__new__(type(self)), object.__new__(Equations)
        vars(equations).update(vars(self.equations), market=self.market.flat)
        vars(flat).update(self.__getstate__(), equations=equations)
        return flat

    @cached_property
    def values(self) -> Values:
        return self.equations.values(self.equations.split(self.x), self.given)

    @np.errstate(all="ignore")
    def value(self, name: str) -> Any:
        """The array of a variable or an expression that a component has named, or None."""
        if self.redispatch and name in ("flow", "shadow_price"):
            return self.redispatch.flows if name == "flow" else self.redispatch.shadow_prices
        named = self.equations.model.named.get(name)
        return None if named is None else self.values.spread(named, named.sets)

    @cached_property
    def _accounts(self) -> tuple[Floats, dict[str, float]]:
        with np.errstate(all="ignore"):
            profits, others = accounts(self.equations.model, self.values)
        if moved := self.redispatch:
            bill = {
                "consumers": -self.redispatch_cost,
                "costs": moved.resources,
                "taxes": moved.taxes,
            }
            others |= {name: others.get(name, 0.0) + amount for name, amount in bill.items()}
        return profits, others

    @cached_property
    def scenario_accounts(self) -> tuple[Floats, dict[str, Floats]]:
        """Profits by scenario and firm, and each account by scenario, before any redispatch."""
        with np.errstate(all="ignore"):
            return scenario_accounts(self.equations.model, self.values)

    @property
    def profits(self) -> Floats:
        """Per firm, over all periods: its revenue less its costs, fees and taxes."""
        return self._accounts[0]

    @property
    def payments(self) -> dict[str, float]:
        """What `consumers` pay, and the `profits`, `costs`, `taxes` and rents that add up to it."""
        holders, balances = self.equations.model.accounts, self._accounts[1]
        others = {name: balances.get(name, 0.0) for name, h in holders.items() if h != "consumers"}
        paid, profits = -self.held_by("consumers"), float(self.profits.sum())
        return {"consumers": paid, "profits": profits} | others

    def held_by(self, holder: str) -> float:
        """The balance of `consumers`, `resources`, the `government` or `operators`."""
        holders = self.equations.model.accounts
        return sum((v for name, v in self._accounts[1].items() if holders[name] == holder), 0.0)

    @property
    def carbon_revenue(self) -> float:
        """From the carbon price and the sale of permits."""
        moved = self.redispatch.taxes if self.redispatch else 0.0
        return self.payments["permit_rent"] + self.over_time(self.value("carbon_tax")) + moved

    @property
    def congestion_rent(self) -> float:
        """What the grid collects, net of what it pays."""
        return self.payments["congestion_rent"]

    @property
    def redispatch_cost(self) -> float:
        """What consumers pay to make a zonal market's flows fit the lines, or 0."""
        return self.redispatch.resources + self.redispatch.taxes if self.redispatch else 0.0

    @property
    def emissions(self) -> float:
        """The total over all plants and periods."""
        moved = self.redispatch.emissions if self.redispatch else 0.0
        return self.over_time(self.value("emitted")) + moved

    @property
    def permit_price(self) -> float:
        """The price of a permit under the emission cap, or 0."""
        price = self.value("permit_price")
        return 0.0 if price is None else float(price @ self.equations.model.tree.probabilities)

    @property
    def consumer_surplus(self) -> float:
        """Infinite where demand is isoelastic with an elasticity of at most 1."""
        unbounded = (self.equations.points.exponent <= -1).any()
        return np.inf if unbounded else self._worth - self.payments["consumers"]

    @property
    def welfare(self) -> float:
        """What consumption is worth, less all costs.

        Where that worth is infinite it counts from the reference quantity, so differences hold.
        """
        return self._worth - self.held_by("resources")

    @cached_property
    def _worth(self) -> float:
        points = self.equations.points
        return self.over_time(points.worth(np.maximum(points.of(self.value("demand")), 0)))

    def over_time(self, rates: Floats | None) -> float:
        """The expected total of rates by period and row."""
        time = weights(self.equations.model.data)
        return 0.0 if rates is None else float(np.sum(rates.sum(axis=-1) * time))

    @np.errstate(all="ignore")
    def columns(self) -> dict[str, Columns]:
        """The tables as plain columns, which can be written without loading pandas."""
        model, tables = self.equations.model, dict[str, Columns]()
        for name, table in report_tables(model, self.values).items():
            tables[name] = table
            if name == "generation":
                tables["profits"] = self._profit_table()
        if self.redispatch:
            add_redispatch(tables, model, self.value("prices"), self.redispatch)
        return {name: by_scenario(model.data, table) for name, table in tables.items()}

    def _profit_table(self) -> Columns:
        firms, scenarios = self.market.firms, self.market.names("scenarios")
        if not scenarios:
            return {"firm": firms, "profit": self.profits}
        profits = np.vstack([self.profits, self.scenario_accounts[0]])
        scenario, firm = np.indices(profits.shape).reshape(2, -1)
        named = {"scenario": Names([EXPECTED, *scenarios], scenario), "firm": Names(firms, firm)}
        return named | {"profit": profits.ravel()}

    def tables(self) -> dict[str, pandas.DataFrame]:
        """The results as pandas tables, under the names of the files that `--out` writes."""
        return {name: data_frame(table) for name, table in self.columns().items()}


def point_with(equations: Equations, x: Floats | None, **results: Floats | None) -> Floats:
    """`x`, or zeros, with these results in the places of their variables."""
    point = np.zeros(equations.size) if x is None else x.copy()
    blocks = equations.split(point)
    for name, values in results.items():
        if name not in _VARIABLES:
            raise TypeError(f"An equilibrium has no argument {name!r}.")
        if values is not None and name == "sales":
            blocks.sales[:] = np.asarray(values)[..., equations.points.nodes]
            blocks.total_sales[:] = blocks.sales.sum(axis=-2)
        elif values is not None and _VARIABLES[name] in equations.model.variables:
            getattr(blocks, _VARIABLES[name])[:] = values
    if x is None and blocks.fee.size:
        blocks.loop_price[:] = loop_prices(equations.model.data, blocks.flow, blocks.fee)
    return point


@dataclass(frozen=True, eq=False, kw_only=True, repr=False, init=False)
class Equilibrium(Outcome):
    """A checked solution of a market, as `solve` returns it.

    With periods, every array but `profits` and new capacities has them as its first axis. Scenarios
    add an axis before that, and totals are then expectations.

    Example:
        ```python
        equilibrium = mn.solve(mn.read_market("models/river-grid"))
        print(equilibrium.prices, equilibrium.tables()["flows"])
        ```
    """

    solver: str
    """The solver that found it."""
    residual: float
    """The relative residual, recomputed from the point that the solver returned."""
    iterations: int
    """How many the solver took."""
    seconds: float
    """How long the solve took."""
    unsettled_periods: tuple[str, ...] = ()
    """With congestion anticipated, the periods in which the firms' beliefs are not borne out."""

    def __init__(
        self,
        *,
        solver: str,
        residual: float,
        iterations: int,
        seconds: float,
        market: Market | None = None,
        equations: Equations | None = None,
        x: Floats | None = None,
        given: Parameters | None = None,
        redispatch: Redispatch | None = None,
        unsettled_periods: tuple[str, ...] = (),
        **results: Floats | None,
    ) -> None:
        """From a point, or from a market and its results, which `dataclasses.replace` may give."""
        if market is not None:
            equations = Equations(market)
        if equations is None:
            raise TypeError("An equilibrium needs its market.")
        if results or x is None:
            x = point_with(equations, x, **results)
        vars(self).update(
            equations=equations, x=x, given=given, redispatch=redispatch, solver=solver,
            residual=residual, iterations=iterations, seconds=seconds,
            unsettled_periods=unsettled_periods,
        )  # fmt: skip

    def _repr_html_(self) -> str:
        return equilibrium_html(self)

    def __repr__(self) -> str:
        return f"<Equilibrium of {self.market!r}, by {self.solver}, residual {self.residual:.1e}>"
