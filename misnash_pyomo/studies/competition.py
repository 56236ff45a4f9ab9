"""Perfect competition: the benchmark of market power, and of how much a firm sells forward."""

import warnings
from collections.abc import Callable

import numpy as np

from misnash_pyomo.markets.components.registry import added_components
from misnash_pyomo.markets.components.risk import AVERSION
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.ownership import reassigned, without
from misnash_pyomo.support.errors import MisnashWarning, NotSolvedError


def price_takers(market: Market) -> Market:
    """Stakes then count only for holders who fear risk."""
    data = without(market.data, "conduct")
    data = data if data.has(AVERSION) else without(data, "stakes")
    return Market.from_data(data).with_columns({("firms", "conduct"): 0})


def _act_as_one(takers: Market) -> bool:
    """Price takers act as one firm would, and as one they make a small system with unique sales.

    With a store, an arc, a fear of risk or a user's rule, it may matter who owns what.
    """
    has_rules = any(part.is_used(takers.data) for part in added_components().values())
    owns_goods = takers.count("storage") or takers.count("arcs")
    return takers.clearing.firms_sell and not (owns_goods or has_rules or takers.data.has(AVERSION))


def solve_competition(market: Market, solved: Callable[[Market], Outcome]) -> Outcome:
    """The equilibrium with every firm taking prices."""
    takers = price_takers(market)
    try:
        with warnings.catch_warnings():
            # They were given for the market itself, or are about conduct.
            warnings.simplefilter("ignore", MisnashWarning)
            if not _act_as_one(takers):
                return solved(takers)
            data = reassigned(takers.data, ["all"], np.zeros(len(market.firms), np.intp))
            own = {key: v[..., :1] for key, v in data.columns.items() if key[0] == "firms"}
            one = solved(Market.from_data(data.changed(own)))
    except NotSolvedError as error:
        raise NotSolvedError(f"With every firm taking prices: {error}", error.solution) from None
    return _shared_out(one, takers)


def _shared_out(one: Outcome, takers: Market) -> Outcome:
    """Give each firm the one firm's marginal cost, and a part of its sales by its generation."""
    equations = Equations(takers)
    x = np.empty(equations.size)
    blocks = equations.split(x)
    for block, values in zip(blocks, one.equations.split(one.x), strict=True):
        block[...] = values
    made = np.zeros(blocks.marginal_cost.shape)
    np.add.at(made.T, takers.plant_firm, one.value("generation").T)
    whole = made.sum(axis=-1, keepdims=True)
    blocks.sales[...] *= (made / np.where(whole > 0, whole, 1))[..., None]
    return Outcome(equations=equations, x=x)


def with_contract_cover(market: Market, ideal: Outcome, cover: float) -> Market:
    """In place of its contracts, each firm has sold this share of what it sells in `ideal`."""
    nodes, sold = market.demand_nodes, ideal.value("position")
    if not market.clearing.firms_sell:  # One node stands for each island with demand.
        islands, first = np.unique(market.islands[nodes], return_index=True)
        nodes, sold = nodes[first], sold[..., islands]
    contracts = {
        ("contracts", "firm"): np.repeat(np.arange(len(market.firms)), len(nodes)),
        ("contracts", "node"): np.tile(nodes, len(market.firms)),
        ("contracts", "quantity"): cover * sold.reshape(*sold.shape[:-2], -1),
    }
    return Market.from_data(without(market.data, "contracts").changed(contracts))
