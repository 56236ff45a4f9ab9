"""Measures market power, by setting an equilibrium beside perfect competition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.studies.competition import solve_competition
from misnash_pyomo.studies.links import share_of_time
from misnash_pyomo.studies.measures import HHI_OF_MONOPOLY, Measures, ratio
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns, data_frame

if TYPE_CHECKING:
    import pandas

_PIVOTAL = 1 - 1e-6  # An index nearer to 1 than this is 1, but for the solver's rounding.


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MarketPower:
    """A market-power report. A measure that is undefined, as where nothing sells, is NaN.

    With periods, the arrays per node, `rsi` and `pivotal` have them as their first axis.
    """

    equilibrium: Equilibrium
    measures: Measures
    competitive: Measures
    # Per node
    competitive_prices: Floats
    competitive_sales: Floats
    node_hhi: Floats
    node_lerner: Floats
    # Per firm
    shares: Floats
    firm_lerner: Floats
    competitive_profits: Floats
    rsi: Floats
    pivotal: Mask
    lowest_rsi: Floats
    time_pivotal: Floats
    # For the whole market
    average_price: float
    competitive_average_price: float
    hhi: float
    lerner: float
    consumer_surplus: float
    competitive_consumer_surplus: float
    competitive_congestion_rent: float
    deadweight_loss: float
    time_with_pivotal: float

    def tables(self) -> dict[str, pandas.DataFrame]:
        """The measures by node and by firm, under the names of the files that `--out` writes."""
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
    actual = market if isinstance(market, Equilibrium) else solved(market)
    return power_of(actual, solve_competition(actual.market, solved))


def power_of(equilibrium: Equilibrium, competition: Outcome) -> MarketPower:
    actual, ideal = Measures(equilibrium), Measures(competition)
    rsi = _residual_supply(actual, ideal.demand.sum(axis=1))
    pivotal = rsi < _PIVOTAL
    return MarketPower(
        equilibrium=equilibrium,
        measures=actual,
        competitive=ideal,
        competitive_prices=competition.prices,
        competitive_sales=competition.demand,
        node_hhi=actual.as_given(actual.node_hhi),
        node_lerner=actual.as_given(actual.node_lerner),
        shares=actual.shares,
        firm_lerner=actual.firm_lerner,
        competitive_profits=actual.without_rounding(competition.profits),
        rsi=actual.as_given(rsi),
        pivotal=actual.as_given(pivotal),
        lowest_rsi=np.fmin.reduce(rsi),
        time_pivotal=share_of_time(pivotal, actual.durations),
        average_price=actual.average_price,
        competitive_average_price=ideal.average_price,
        hhi=float(HHI_OF_MONOPOLY * actual.shares @ actual.shares),
        lerner=actual.lerner,
        consumer_surplus=equilibrium.consumer_surplus,
        competitive_consumer_surplus=competition.consumer_surplus,
        competitive_congestion_rent=competition.congestion_rent,
        deadweight_loss=float(actual.without_rounding(_deadweight_loss(equilibrium, competition))),
        time_with_pivotal=float(share_of_time(pivotal.any(axis=1), actual.durations)),
    )


def _residual_supply(actual: Measures, demand: Floats) -> Floats:
    """By period and firm: the capacity that the firm cannot withhold, over the demand."""
    market, capacity = actual.market, actual.capacity
    unlimited = np.isinf(capacity)
    limited = np.where(unlimited, 0, capacity)
    rivals = limited.sum(axis=1, keepdims=True) - limited
    rivals[unlimited.sum(axis=1, keepdims=True) > unlimited] = np.inf
    contracted = np.zeros(capacity.shape)
    sold = np.atleast_2d(market.column("contracts", "quantity"))
    np.add.at(contracted.T, market.column("contracts", "firm"), sold.T)
    return ratio(rivals + np.clip(contracted, 0, capacity), demand[:, None])


def _deadweight_loss(actual: Outcome, ideal: Outcome) -> float:
    """The carbon price counts as the harm that emissions do, so no outcome beats competition."""
    found, best = (one.welfare - one.payments["taxes"] for one in (actual, ideal))
    return max(best - found, 0.0)


def power_columns(power: MarketPower) -> dict[str, Columns]:
    actual = power.equilibrium
    market = actual.market
    by_node = {
        "price": actual.prices,
        "competitive_price": power.competitive_prices,
        "sales": actual.demand,
        "competitive_sales": power.competitive_sales,
        "hhi": power.node_hhi,
        "lerner": power.node_lerner,
    }
    supply = {"capacity": power.measures.capacity, "rsi": power.rsi, "pivotal": 1 * power.pivotal}
    return {
        "node_power": _by_period(market, "node", market.nodes, by_node),
        "firm_power": {
            "firm": market.firms,
            "share": power.shares,
            "lerner": power.firm_lerner,
            "profit": actual.profits,
            "competitive_profit": power.competitive_profits,
        },
        "residual_supply": _by_period(market, "firm", market.firms, supply),
    }


def _by_period(market: Market, noun: str, names: Any, values: Mapping[str, Any]) -> Columns:
    period, row = np.indices((len(market.durations), len(names)), np.int32).reshape(2, -1)
    first = {} if market.periods is None else {"period": Names(market.periods, period)}
    return first | {noun: Names(names, row)} | {name: v.ravel() for name, v in values.items()}
