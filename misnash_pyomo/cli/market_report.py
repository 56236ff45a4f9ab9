"""Solves a market, and reports its equilibrium and its market power."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli.console import MOST_ROWS, print_table, print_text
from misnash_pyomo.cli.market_charts import draw_equilibrium, draw_market_power, draw_periods
from misnash_pyomo.cli.report import Charts, Report, run_summary, solved_line
from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.market_files import read_market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.markets.summaries import market_size, tidied
from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.studies.market_power import MarketPower, market_power, power_columns
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.saved_equilibrium import FILE_NAME, holds_market, save_equilibrium
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed, number_text, percent_text
from misnash_pyomo.tables.reader import is_workbook
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns, check_sheet_rows

_ROWS_OF_LONG_TABLE = 10
_POWER_MEASURES = (
    "hhi", "lerner", "deadweight_loss", "average_price", "competitive_average_price",
    "consumer_surplus", "competitive_consumer_surplus", "competitive_congestion_rent",
    "time_with_pivotal",
)  # fmt: skip


def read_horizon(path: Path, first: str | None, last: str | None) -> Market:
    return as_asked(read_market(path), first, last)


def as_asked(market: Market, first: str | None, last: str | None) -> Market:
    """The market with the changes that the command line's options ask for."""
    return market if first is None and last is None else market.between(first, last)


def check_room(market: Market, out: Path | None, *, xlsx: bool) -> None:
    """Refuse an `out` that cannot take this market's results, before the time is spent on them."""
    if out is None:
        return
    if xlsx or is_workbook(out):
        firms = 1 if market.design == "pool" else len(market.firms)
        rows = {"sales" if firms > 1 else "prices": firms * len(market.nodes)}
        rows |= {"generation": market.count("plants"), "flows": market.count("lines")}
        for name, count in (rows | {"shipments": firms * market.count("arcs")}).items():
            check_sheet_rows(name, count * len(market.durations))
    if market.count("storage") and holds_market(out):
        raise InputError(
            f"{out} holds a market, and the result storage.csv would become its table of storage. "
            "Give --out another folder."
        )


def solve_market(
    market: Market, source: Path, solver: str, settings: Mapping[str, Any], *, power: bool
) -> Report:
    equilibrium = solve(market, solver, **settings)
    found = market_power(equilibrium, solver, **settings) if power else None
    measures = found.measures if found else Measures(equilibrium)
    summary, tables, files = market_results(measures, found)
    charts = {"equilibrium.png": partial(draw_equilibrium, measures)}
    if market.periods:
        charts["periods.png"] = partial(draw_periods, measures)
    if found:
        charts["market_power.png"] = partial(draw_market_power, found)

    def show() -> None:
        print_text(f"{source}: {market_size(market)}\n")
        _show_nodes(measures, tables, found)
        _show_firms(measures, tables, found)
        _show_links(measures, tables)
        _show_extras(measures, tables)
        if found:
            _show_power(found)
        print_text(solved_line(equilibrium))

    def html(path: Path) -> None:
        from misnash_pyomo.reports.write import write_report

        assert found is not None
        write_report(found, path, name=source.resolve().stem)

    return Report(summary, tables, show, {**charts, **files}, html)


def market_results(
    measures: Measures, power: MarketPower | None
) -> tuple[dict[str, Any], dict[str, Columns], Charts]:
    """The summary, the tables, and the file from which `explain` works."""
    equilibrium = measures.equilibrium
    assert isinstance(equilibrium, Equilibrium)
    summary, tables = run_summary(Status.SOLVED, equilibrium) | _summary(measures), {}
    if power:
        summary["market_power"] = {name: getattr(power, name) for name in _POWER_MEASURES}
        summary |= power.deviations.summary() if power.deviations else {}
        tables = power_columns(power)
    competition = power.competitive.equilibrium if power else None
    saved = {FILE_NAME: partial(save_equilibrium, equilibrium, competition)}
    return summary, equilibrium.columns() | tables, saved


def _summary(measures: Measures) -> dict[str, Any]:
    """With periods, prices are means and quantities are totals."""
    market, found = measures.market, measures.equilibrium
    summary: dict[str, Any] = {
        "total_sales": float(measures.total(measures.by_period(found.demand)).sum())
    }
    if market.lines is not None:
        summary["congestion_rent"] = found.congestion_rent
    if market.count("arcs"):
        summary["arc_rent"] = found.payments["arc_rent"]
    if market.periods:
        summary["periods"] = len(market.periods)
        summary["mean_price"] = float(measures.node_prices[market.demand_nodes].mean())
    summary["average_price"] = measures.average_price
    summary |= {"emissions": found.emissions, "permit_price": found.permit_price}
    summary["prices"] = dict(zip(market.nodes, measures.node_prices.tolist(), strict=True))
    summary["profits"] = dict(zip(market.firms, found.profits.tolist(), strict=True))
    return summary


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
        "output" if market.design == "pool" else "sales": measures.firm_totals,
    }
    firms |= tables.get("firm_power", tables["profits"])
    if power:
        firms["lowest rsi" if market.periods else "rsi"] = power.lowest_rsi
    _show_largest(firms, measures.equilibrium.profits, "firms", "profit")


def _show_links(measures: Measures, tables: Mapping[str, Columns]) -> None:
    links, market = measures.links, measures.market
    if not len(links):
        return
    full = links.fullest()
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
        print_table(_rows(tables["flows"], np.arange(len(links))))
    elif len(full):
        rents = tables["flows"]["congestion_rent"][full]
        _show_largest(_rows(tables["flows"], full), rents, "full lines", "rent")
    print_text(
        f"{links.noun.capitalize()}s at their limit{' in some period' * bool(market.periods)}: "
        f"{len(full):,} of {len(links):,}. Congestion rent: {number_text(measures.rents)}.\n"
    )


def _show_extras(measures: Measures, tables: Mapping[str, Columns]) -> None:
    found, features = measures.equilibrium, measures.market.features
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
    columns = {"equilibrium": list(found.values()), "perfect competition": list(ideal.values())}
    print_table({"whole market": list(found), **columns})
    print_text(
        f"HHI: {number_text(power.hhi)}. Lerner index: {number_text(power.lerner)}. "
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
