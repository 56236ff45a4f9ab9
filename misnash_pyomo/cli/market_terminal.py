"""The short version of a solved market, for the terminal."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli.console import MOST_ROWS, print_table, print_text
from misnash_pyomo.cli.report import solved_line
from misnash_pyomo.markets.components.anticipation import CONGESTION
from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.summaries import market_size, tidied
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.units import Units
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.wording import counted, listed, number_text, percent_text
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns

_ROWS_OF_LONG_TABLE = 10


def show_market(
    source: Path,
    equilibrium: Equilibrium,
    measures: Measures,
    tables: Mapping[str, Columns],
    power: MarketPower | None,
) -> None:
    print_heading(source, equilibrium.market)
    _show_nodes(measures, tables, power)
    _show_firms(measures, tables, power)
    _show_links(measures, tables)
    _show_extras(measures, tables)
    _show_scenarios(measures)
    if power:
        _show_power(power)
    if count := len(equilibrium.unsettled_periods):
        print_text(
            f"The firms' beliefs about congestion do not settle in {counted(count, 'period')}."
        )
    print_text(solved_line(equilibrium))


def print_heading(source: Path, market: Market) -> None:
    notes = [Units.of(market).sentence()]
    notes += ["Firms anticipate congestion."] * market.data.has(CONGESTION)
    notes += ["Means and totals are expectations over the scenarios."] * bool(market.scenarios)
    print_text("\n".join(filter(None, [f"{source}: {market_size(market)}", *notes])) + "\n")


def _show_scenarios(measures: Measures) -> None:
    if names := measures.market.scenarios:
        totals = {
            name.replace("_", " "): v for name, v in measures.by_scenario().items() if v.any()
        }
        print_table({"scenario": names, **totals})
        prices = totals.get("average price", np.zeros(1))
        low, high = (number_text(end.reduce(prices)) for end in (np.fmin, np.fmax))
        print_text(f"Over the scenarios, the average price runs from {low} to {high}.\n")


def _show_nodes(
    measures: Measures, tables: Mapping[str, Columns], power: MarketPower | None
) -> None:
    market, prices = measures.market, measures.prices
    nodes = {**tables["prices"], **tables.get("node_power", {})}
    nodes.pop("competitive_sales", None)
    if market.periods:
        nodes = {"node": market.nodes, "mean price": measures.node_prices}
        nodes |= {"lowest": np.fmin.reduce(prices), "highest": np.fmax.reduce(prices)}
        nodes |= {"competitive": power.competitive.node_prices} if power else {}
        nodes["sales"] = measures.node_sales
    _show_largest(nodes, measures.node_sales, "nodes", "sales")
    if market.periods:
        by_period = measures.period_prices
        low, high = (
            f"{number_text(by_period[t])} in {market.periods[t]}"
            for t in (int(np.nanargmin(by_period)), int(np.nanargmax(by_period)))
        )
        mean = number_text(measures.node_prices[market.demand_nodes].mean())
        print_text(f"The mean price over the time and the nodes with demand is {mean}.")
        print_text(f"Weighted by sales, it runs from {low} to {high}.\n")
    elif len(market.nodes) > MOST_ROWS:
        low, middle, high = map(number_text, np.nanquantile(prices, [0, 0.5, 1]))
        print_text(f"Prices run from {low} to {high}, with a median of {middle}.\n")


def _show_firms(
    measures: Measures, tables: Mapping[str, Columns], power: MarketPower | None
) -> None:
    market = measures.market
    firms = {
        "firm": market.firms,
        market.clearing.quantity: measures.firm_totals,
    }
    firms |= tables.get("firm_power", {"profit": measures.equilibrium.profits})
    if power:
        firms["lowest rsi" if market.periods else "rsi"] = power.lowest_rsi
    _show_largest(firms, measures.equilibrium.profits, "firms", "profit")


def _show_links(measures: Measures, tables: Mapping[str, Columns]) -> None:
    links, market = measures.links, measures.market
    if not len(links):
        return
    full, rent = links.fullest(), float(measures.without_rounding(measures.rents))
    if market.periods or market.count("arcs"):
        ends = {"from": Names(market.nodes, links.source), "to": Names(market.nodes, links.target)}
        flow = "mean flow" if market.periods else "flow"
        table = {links.noun: links.names, **ends, flow: np.average(links.flows, 0, links.durations)}
        table |= {"% of time full": 100 * links.time_full} if market.periods else {}
        if len(shown := np.arange(len(links)) if len(links) <= MOST_ROWS else full):
            print_table(
                _rows(table, shown),
                most_rows=MOST_ROWS if shown is not full else _ROWS_OF_LONG_TABLE,
            )
    elif len(links) <= MOST_ROWS:
        print_table(_rows(_real_flows(measures, tables), np.arange(len(links))))
    elif len(full):
        rents = tables["flows"]["congestion_rent"][full]
        _show_largest(_rows(_real_flows(measures, tables), full), rents, "full lines", "rent")
    print_text(
        f"{links.noun.capitalize()}s at their limit{' in some period' * bool(market.periods)}: "
        f"{len(full):,} of {len(links):,}. Congestion rent: {number_text(rent)}.\n"
    )


def _real_flows(measures: Measures, tables: Mapping[str, Columns]) -> Columns:
    """The table of flows, with 0 for a solver's rounding even where a whole column is that."""
    flows = dict(tables["flows"])
    for name, least in ("flow", measures.least_quantity), ("shadow_price", measures.least_price):
        flows[name] = np.where(np.abs(flows[name]) > least, flows[name], 0)
    return flows | {"congestion_rent": measures.without_rounding(flows["congestion_rent"])}


def _show_extras(measures: Measures, tables: Mapping[str, Columns]) -> None:
    found, features = measures.equilibrium, measures.market.features
    if "trade" in tables and not measures.market.periods:
        print_table(_rows(tables["trade"], np.arange(len(tables["trade"]["flow"]))))
    if moved := found.redispatch:
        raised = measures.total(np.maximum(measures.by_period(moved.change), 0)).sum()
        print_text(
            f"Redispatch raises plants by {number_text(raised)} in all, and costs consumers "
            f"{number_text(found.redispatch_cost)}. The lines' flows are those after it.\n"
        )
    if "investment" in tables:
        built = tables["investment"]
        _show_largest(built, np.asarray(built["cost"]), "investments", "cost")
    if "plants.emission" in features:
        capped = "settings.emission_cap" in features
        permit = f" Permit price: {number_text(found.permit_price)}." if capped else ""
        print_text(f"Emissions: {number_text(found.emissions)}.{permit}\n")


def _show_power(power: MarketPower) -> None:
    found, ideal = (
        {"average price": one.average_price, "sales": one.total_sales, **one.accounts()}
        for one in (power.measures, power.competitive)
    )
    if power.equilibrium.redispatch:
        found["redispatch cost"] = power.equilibrium.redispatch_cost
        ideal["redispatch cost"] = power.competitive.equilibrium.redispatch_cost
    names = list(found | ideal)
    sides = {"equilibrium": found, "perfect competition": ideal}
    columns = {heading: [side.get(n, 0.0) for n in names] for heading, side in sides.items()}
    print_table({"whole market": names, **columns})
    has_stakes = power.measures.market.count("stakes")
    modified = f" Modified HHI, with stakes: {number_text(power.mhhi)}." if has_stakes else ""
    print_text(
        f"HHI: {number_text(power.hhi)}.{modified} Lerner index: {number_text(power.lerner)}. "
        f"Deadweight loss: {number_text(power.deadweight_loss)}."
    )
    pivotal = f"Pivotal firms: {np.count_nonzero(power.time_pivotal):,} of {len(power.shares):,}."
    if power.measures.market.periods:
        pivotal += f" Time with one: {percent_text(power.time_with_pivotal)}."
    print_text(pivotal)
    if len(power.line_tests["rsi3"]):
        failed = listed(power.uncompetitive_lines, str) or "none"
        print_text(f"Full lines that fail the three-pivotal-supplier test: {failed}.")
    if power.deviations:
        gaining = listed(power.deviations.summary()["deviations"]["gaining_firms"], str) or "none"
        print_text(power.deviations.scope)
        print_text(f"Firms that could gain over 1% by deviating: {gaining}.")
    print_text()


def _show_largest(table: Columns, sizes: Floats, what: str, measure: str) -> None:
    """Print a short table whole, and of a long one the rows that matter most."""
    chosen = np.arange(len(sizes))
    if len(sizes) > MOST_ROWS:
        chosen = np.argsort(-sizes, kind="stable")[:_ROWS_OF_LONG_TABLE]
        print_text(f"The {len(chosen)} of {len(sizes):,} {what} with the most {measure}:")
    print_table(_rows(table, chosen))


def _rows(table: Columns, chosen: Indices) -> Columns:
    def taken(values: Any) -> list[Any]:
        if isinstance(values, Names):
            return [values.labels[code] for code in values.codes[chosen]]
        if isinstance(values, np.ndarray) and values.dtype.kind == "f":
            values = tidied(values)
        return [values[row] for row in chosen]

    return {heading: taken(values) for heading, values in table.items()}
