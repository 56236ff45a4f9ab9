"""Solves a market, and reports its equilibrium and its market power."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli.market_charts import draw_equilibrium, draw_market_power, draw_periods
from misnash_pyomo.cli.market_terminal import show_market
from misnash_pyomo.cli.report import Charts, Report, run_summary
from misnash_pyomo.markets.components.anticipation import CONGESTION
from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.market_files import read_market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.studies.market_power import MarketPower, checked_power, power_columns
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.saved_equilibrium import FILE_NAME, holds_market, save_equilibrium
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.reader import is_workbook
from misnash_pyomo.tables.writer import Columns, check_sheet_rows

_POWER_MEASURES = (
    "hhi", "mhhi", "lerner", "deadweight_loss", "average_price", "competitive_average_price",
    "consumer_surplus", "competitive_consumer_surplus", "competitive_congestion_rent",
    "time_with_pivotal",
)  # fmt: skip


def read_horizon(path: Path, first: str | None, last: str | None) -> Market:
    return as_asked(read_market(path), first, last)


def as_asked(
    market: Market, first: str | None, last: str | None, congestion: str | None = None
) -> Market:
    """The market with the changes that the command line's options ask for."""
    if first is not None or last is not None:
        market = market.between(first, last)
    try:
        return market.with_columns({CONGESTION.key: str(congestion)}) if congestion else market
    except InputError as error:
        raise InputError(f"Congestion {str(error).partition(': ')[2]}") from None


def check_room(market: Market, out: Path | None, *, xlsx: bool) -> None:
    """Refuse an `out` that cannot take this market's results, before the time is spent on them."""
    if out is None:
        return
    if xlsx or is_workbook(out):
        firms = len(market.firms) if market.clearing.firms_sell else 1
        rows = {"sales" if firms > 1 else "prices": firms * len(market.nodes)}
        rows |= {"generation": market.count("plants"), "flows": market.count("lines")}
        for name, count in (rows | {"shipments": firms * market.count("arcs")}).items():
            check_sheet_rows(name, count * len(market.durations) * len(market.probabilities))
    if market.count("storage") and holds_market(out):
        raise InputError(
            f"{out} holds a market, and the result storage.csv would become its table of storage. "
            "Give --out another folder."
        )


def solve_market(
    market: Market, source: Path, solver: str, settings: Mapping[str, Any], *, power: bool
) -> Report:
    solved: Callable[[Market], Equilibrium] = partial(solve, solver=solver, **settings)
    equilibrium = solved(market)
    found = checked_power(equilibrium, solved) if power else None
    measures = found.measures if found else Measures(equilibrium)
    summary, tables, files = market_results(equilibrium, measures, found)
    charts = {"equilibrium.png": partial(draw_equilibrium, measures)}
    if market.periods:
        charts["periods.png"] = partial(draw_periods, measures)
    if found:
        charts["market_power.png"] = partial(draw_market_power, found)
    show = partial(show_market, source, equilibrium, measures, tables, found)
    return Report(summary, tables, show, {**charts, **files}, (found, source))


def market_results(
    equilibrium: Equilibrium, measures: Measures, power: MarketPower | None
) -> tuple[dict[str, Any], dict[str, Columns], Charts]:
    """The summary, the tables, and the file from which `explain` works."""
    summary, tables = run_summary(Status.SOLVED, equilibrium) | _summary(measures), {}
    if equilibrium.market.data.has(CONGESTION):
        summary["unsettled_periods"] = len(equilibrium.unsettled_periods)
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
    if market.lines is not None or not market.clearing.sees_lines:
        summary["congestion_rent"] = found.congestion_rent
    if market.count("arcs"):
        summary["arc_rent"] = found.payments["arc_rent"]
    if not market.clearing.sees_lines:
        summary["redispatch_cost"] = found.redispatch_cost
    if calendar := measures.axis.calendar:
        summary["periods"] = len(calendar)
        summary["mean_price"] = float(measures.node_prices[market.demand_nodes].mean())
    summary["average_price"] = measures.average_price
    summary |= {"emissions": found.emissions, "permit_price": found.permit_price}
    summary["prices"] = dict(zip(market.nodes, measures.node_prices.tolist(), strict=True))
    summary["profits"] = dict(zip(market.firms, found.profits.tolist(), strict=True))
    summary |= {name: label for name in ("currency", "unit") if (label := getattr(market, name))}
    return summary | (_scenario_summary(measures) if market.scenarios else {})


def _scenario_summary(measures: Measures) -> dict[str, Any]:
    """The same keys in each scenario, and their lowest and highest values."""
    market, totals = measures.market, measures.by_scenario()
    totals["total_sales"] = totals.pop("sales")
    totals |= {"prices": measures.scenario_prices}
    totals |= {"profits": measures.equilibrium.scenario_accounts[0]}
    names = {"prices": market.nodes, "profits": market.firms}

    def named(key: str, values: Floats) -> Any:
        return dict(zip(names[key], values.tolist(), strict=True)) if key in names else values

    each = {
        scenario: {key: named(key, values[s]) for key, values in totals.items()}
        for s, scenario in enumerate(market.scenarios or ())
    }
    del totals["probability"]
    ends = {key: np.stack([np.fmin.reduce(v), np.fmax.reduce(v)], -1) for key, v in totals.items()}
    return {"scenarios": each, "range": {key: named(key, pair) for key, pair in ends.items()}}
