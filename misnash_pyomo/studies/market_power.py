"""Measures market power, by setting an equilibrium beside perfect competition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.markets.backends.results import by_scenario
from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.studies.competition import solve_competition
from misnash_pyomo.studies.deviations.result import Deviations
from misnash_pyomo.studies.margins import Margins
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.pivotal import PIVOTAL, residual_supply, three_pivotal_suppliers
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns, data_frame

if TYPE_CHECKING:
    import pandas

_INACCURACY = 1e-6  # Of the turnover.


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MarketPower:
    """A market-power report. A measure that is undefined, as where nothing sells, is NaN.

    With periods, the arrays per node, `rsi` and `pivotal` have them as their first axis, and
    scenarios before that. Totals are expectations.
    """

    equilibrium: Equilibrium
    measures: Measures
    competitive: Measures
    deviations: Deviations | None  # None in the bilateral design.
    # Per node
    competitive_prices: Floats
    competitive_sales: Floats
    node_hhi: Floats
    node_lerner: Floats
    # Per firm
    shares: Floats
    firm_lerner: Floats
    competitive_profits: Floats
    flat_rsi: Floats  # By period of the flat axis, too.
    rsi: Floats
    pivotal: Mask
    lowest_rsi: Floats
    time_pivotal: Floats
    # For the whole market
    average_price: float
    competitive_average_price: float
    hhi: float
    mhhi: float
    lerner: float
    consumer_surplus: float
    competitive_consumer_surplus: float
    competitive_congestion_rent: float
    deadweight_loss: float
    time_with_pivotal: float

    @cached_property
    def margins(self) -> Margins:
        return Margins(self.measures)

    @property
    def withheld(self) -> Floats:
        """Per plant: idle capacity whose marginal cost is below the price at its node."""
        return self.measures.axis.as_given(self.margins.withheld)

    @property
    def marginal_costs(self) -> Floats:
        """Per firm: what one more unit would cost it, as a mean over where it produces."""
        return self.measures.axis.as_given(self.margins.by_firm()["marginal_cost"])

    @property
    def firm_withheld(self) -> Floats:
        """Per firm, over the whole horizon."""
        market = self.equilibrium.market
        totals = self.measures.total(self.margins.withheld)
        return np.bincount(market.plant_firm, totals, len(market.firms)).astype(float)

    @cached_property
    def line_tests(self) -> Columns:
        """The three-pivotal-supplier test of each line in each period in which it is full."""
        return three_pivotal_suppliers(self.measures, self.competitive)

    @property
    def uncompetitive_lines(self) -> list[str]:
        """Those that fail that test in some period."""
        lines, passed = self.line_tests["line"], self.line_tests["competitive"]
        return Names(lines.labels, np.unique(lines.codes[passed == 0])).tolist()

    def tables(self) -> dict[str, pandas.DataFrame]:
        """The measures as pandas tables, under the names of the files that `--out` writes."""
        return {name: data_frame(table) for name, table in power_columns(self).items()}

    def __repr__(self) -> str:
        return (
            f"<MarketPower: HHI {self.hhi:,.0f}, Lerner index {self.lerner:.3g}, "
            f"deadweight loss {self.deadweight_loss:.6g}>"
        )


def market_power(
    market: Market | Equilibrium,
    solver: str = "auto",
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> MarketPower:
    """Set a market's equilibrium beside perfect competition, and find its pivotal suppliers.

    In a pool this also checks each firm's best reply, and warns if one could gain over 1%.

    Args:
        market: A market, or its equilibrium if that is at hand.
        solver: As in `solve`.
        time_limit: Seconds for each of the two solves.
        options: As in `solve`.
        progress: As in `solve`.

    Returns:
        The measures as attributes, and as pandas tables through `tables()`.

    Example:
        ```python
        power = mn.market_power(mn.read_market("models/fringe"))
        print(power.hhi, power.lerner, power.deadweight_loss, power.rsi)
        ```
    """
    solved = partial(
        solve, solver=solver, time_limit=time_limit, options=options, progress=progress
    )
    return checked_power(market if isinstance(market, Equilibrium) else solved(market), solved)


def checked_power(actual: Equilibrium, solved: Callable[[Market], Outcome]) -> MarketPower:
    from misnash_pyomo.studies.deviations.check import check_deviations  # A plain solve needs none.

    competition = solve_competition(actual.market, solved)
    power = power_of(actual, competition, check_deviations(actual.flat))
    if power.deviations and power.deviations.warning:
        warn(power.deviations.warning)
    return power


def power_of(
    equilibrium: Equilibrium, competition: Outcome, deviations: Deviations | None
) -> MarketPower:
    actual, ideal = Measures(equilibrium), Measures(competition)
    rsi = residual_supply(actual, ideal.demand.sum(axis=1))
    axis, pivotal = actual.axis, rsi < PIVOTAL
    return MarketPower(
        equilibrium=equilibrium,
        measures=actual,
        competitive=ideal,
        deviations=deviations,
        competitive_prices=axis.as_given(ideal.value("prices")),
        competitive_sales=axis.as_given(ideal.value("demand")),
        node_hhi=axis.as_given(actual.node_hhi),
        node_lerner=axis.as_given(actual.node_lerner),
        shares=actual.shares,
        firm_lerner=actual.firm_lerner,
        competitive_profits=actual.without_rounding(competition.profits),
        flat_rsi=rsi,
        rsi=axis.as_given(rsi),
        pivotal=axis.as_given(pivotal),
        lowest_rsi=np.fmin.reduce(rsi),
        time_pivotal=axis.share(pivotal),
        average_price=actual.average_price,
        competitive_average_price=ideal.average_price,
        hhi=actual.hhi,
        mhhi=actual.mhhi,
        lerner=actual.lerner,
        consumer_surplus=equilibrium.consumer_surplus,
        competitive_consumer_surplus=competition.consumer_surplus,
        competitive_congestion_rent=competition.congestion_rent,
        deadweight_loss=_deadweight_loss(actual, ideal),
        time_with_pivotal=float(axis.share(pivotal.any(axis=1))),
    )


def _deadweight_loss(actual: Measures, ideal: Measures) -> float:
    """The carbon price counts as the harm that emissions do.

    Then nothing beats competition, unless it needs more redispatch or firms fear risk.
    """
    found, best = (
        one.welfare - (one.carbon_revenue - one.payments["permit_rent"])
        for one in (actual.equilibrium, ideal.equilibrium)
    )
    loss = float(actual.without_rounding(best - found))
    return 0.0 if -_INACCURACY * actual.turnover < loss < 0 else loss


def power_columns(power: MarketPower) -> dict[str, Columns]:
    actual, ideal, margins = power.measures, power.competitive, power.margins
    market, table, plants = actual.market, actual.axis.table, margins.plants
    by_node = {
        "price": actual.value("prices"),
        "competitive_price": ideal.value("prices"),
        "sales": actual.value("demand"),
        "competitive_sales": ideal.value("demand"),
        "hhi": actual.node_hhi,
        "lerner": actual.node_lerner,
    }
    rsi = power.flat_rsi
    supply = {"capacity": actual.capacity, "rsi": rsi, "pivotal": 1 * (rsi < PIVOTAL)}
    plant_names: dict[str, Any] = {
        "plant": market.plants,
        "firm": Names(market.firms, market.plant_firm),
        "node": Names(market.nodes, market.plant_node),
    }
    by_plant = {
        "capacity": actual.asset_capacity[:, plants],
        "generation": margins.output[:, plants],
        "price": margins.prices[:, plants],
        "marginal_cost": margins.costs[:, plants],
        "withheld": margins.withheld,
    }
    tables: dict[str, Columns] = {
        "node_power": table({"node": market.nodes}, by_node),
        "firm_power": {
            "firm": market.firms,
            "share": power.shares,
            "lerner": power.firm_lerner,
            "profit": power.equilibrium.profits,
            "competitive_profit": power.competitive_profits,
            "withheld": power.firm_withheld,
        },
        "residual_supply": table({"firm": market.firms}, supply),
        "marginal_costs": table({"firm": market.firms}, margins.by_firm()),
        "withheld": table(plant_names, by_plant),
    }
    if market.count("lines"):
        tables["line_power"] = power.line_tests
    if power.deviations:
        tables["deviations"] = by_scenario(market.data, power.deviations.columns())
    return tables
