"""Explains one price of a market, of an equilibrium, or of a folder of results."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.market_files import read_market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.studies.axis import Axis
from misnash_pyomo.studies.competition import solve_competition
from misnash_pyomo.studies.explanation import Explanation
from misnash_pyomo.studies.margins import Margins
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.ownership import position
from misnash_pyomo.studies.price_parts import price_parts
from misnash_pyomo.studies.price_setters import carbon_price, price_setters
from misnash_pyomo.studies.saved_equilibrium import FILE_NAME, holds_market, load_equilibrium
from misnash_pyomo.studies.units import Units
from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.timestamps import match_periods


def explain(
    market: Market | Equilibrium | MarketPower | str | os.PathLike[str],
    period: str | None = None,
    node: str | None = None,
    *,
    scenario: str | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Explanation:
    """Say why a price is what it is: its parts, who sets it, and who withholds how much.

    Args:
        market: A market, its equilibrium, the result of `market_power`, or the path of a market
            or of a folder of results. What is at hand is not solved again.
        period: A period's name, or its time in any usual spelling. By default the dearest.
        node: A node's name. By default the dearest at which something is sold.
        scenario: A scenario's name. By default the dearest.
        solver: As in `solve`.
        time_limit: Seconds for each solve.
        options: As in `solve`.
        progress: As in `solve`.

    Returns:
        The numbers as attributes. `print` gives them in words.

    Example:
        ```python
        why = mn.explain(mn.read_market("models/power-day"), period="19:00")
        print(why)
        print(why.price, why.competitive_price, why.firms["Riverside"]["withheld"])
        ```
    """
    solved = partial(
        solve, solver=solver, time_limit=time_limit, options=options, progress=progress
    )
    known, competition = _at_hand(market)
    given = known if isinstance(known, Market) else known.market
    periods = _periods(Axis(given), period, scenario)
    nodes = None if node is None else [position(str(node), given.nodes, "node")]
    measures = Measures(solved(known) if isinstance(known, Market) else known)
    when, where = _dearest(measures, periods, nodes)
    ideal = Measures(competition or solve_competition(given, solved))
    return _explanation(measures, float(ideal.prices[when, where]), when, where, scenario)


def _at_hand(source: Any) -> tuple[Market | Equilibrium, Outcome | None]:
    """The market or its equilibrium, and perfect competition if that is known."""
    if isinstance(source, MarketPower):
        return source.equilibrium, source.competitive.equilibrium
    if isinstance(source, Market | Equilibrium):
        return source, None
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"explain takes a Market, an Equilibrium or a path, not {type(source).__name__}."
        )
    path = Path(source)
    # A market with results in its own folder may have been edited since.
    if not (path / "summary.json").is_file() or holds_market(path):
        return read_market(path), None
    if not (path / FILE_NAME).is_file():
        raise InputError(
            f"The results in {path} have no {FILE_NAME}, which `solve --out` writes, as does "
            "`compare --keep-tables` for each case. Give such a folder, or the market."
        )
    equilibrium, competition = load_equilibrium(path / FILE_NAME)
    if competition is None and equilibrium.market.flat.periods:
        warn(
            f"The results in {path} have no competitive prices, so those are solved for now. "
            "`solve --market-power` keeps them."
        )
    return equilibrium, competition


def _periods(axis: Axis, period: str | None, scenario: str | None) -> Indices:
    """Those of the flat axis that were asked for."""
    chosen = axis.tree.nodes
    if scenario is not None:
        chosen = chosen[[position(str(scenario), axis.market.scenarios or (), "scenario")]]
    return np.unique(chosen if period is None else chosen[:, _period(axis.calendar, period)])


def _period(periods: Sequence[str] | None, given: Any) -> int:
    """A time of day will do, where only one period has it."""
    name = str(given).strip()
    if periods is None:
        raise InputError(f"The market has no periods, and so none called {name!r}.")
    if (index := int(match_periods([name], periods)[0])) >= 0:
        return index
    clock = name.zfill(5)
    alike = [
        k for k, p in enumerate(periods) if p.replace("T", " ").partition(" ")[2].startswith(clock)
    ]
    if ":" in name and len(alike) == 1:
        return alike[0]
    if ":" in name and alike:
        raise InputError(
            f"{len(alike):,} periods are at {name}. Give the date too, as in {periods[alike[0]]!r}."
        )
    raise InputError(
        f"{name!r} is not a period. The market's run from {periods[0]!r} to {periods[-1]!r}."
    )


def _dearest(measures: Measures, when: Indices, nodes: list[int] | None) -> tuple[int, int]:
    """Among these periods and nodes, where something sells if it does. Of equals, the largest."""
    where = np.array(nodes or range(len(measures.market.nodes)))
    prices, sales = (values[np.ix_(when, where)] for values in (measures.prices, measures.demand))
    if np.isnan(prices).all():
        which = f"Node {measures.market.nodes[nodes[0]]!r} has" if nodes else "That period has"
        raise InputError(f"{which} no demand, and so in the bilateral design no price.")
    if sales.any():
        prices = np.where(sales > 0, prices, np.nan)
    highest = prices >= np.nanmax(prices) - measures.least_price
    period, node = np.unravel_index(np.where(highest, sales, -1).argmax(), prices.shape)
    return int(when[period]), int(where[node])


def _explanation(
    measures: Measures, competitive: float, period: int, node: int, scenario: str | None
) -> Explanation:
    market, axis, margins = measures.market, measures.axis, Margins(measures)
    island = market.islands == market.islands[node]
    parts, here = price_parts(measures, period, island), island[margins.node]
    names = _distinct([name for name, _ in parts.links + parts.others])
    amounts = [float(term[node]) for _, term in parts.links + parts.others]
    if market.scenarios and scenario is None:
        scenario = market.scenarios[axis.tree.scenario[period]]
    by_firm = margins.by_firm([period], here)
    return Explanation(
        scenario=scenario,
        period=axis.calendar[axis.tree.time[period]] if axis.calendar else None,
        node=market.nodes[node],
        price=float(measures.prices[period, node]),
        competitive_price=competitive,
        energy=parts.energy,
        lines=dict(zip(names, amounts, strict=True)),
        full=names[: len(parts.links)],
        setters=price_setters(margins, period, node, here),
        carbon_price=carbon_price(measures, period),
        firms={
            market.firms[firm]: {name: float(values[0, firm]) for name, values in by_firm.items()}
            for firm in np.unique(margins.firm[here]).tolist()
        },
        redispatch_cost=_redispatch_cost(measures, period),
        link_noun=_link_noun(measures),
        units=Units.of(market),
    )


def _redispatch_cost(measures: Measures, period: int) -> float:
    if not (moved := measures.equilibrium.redispatch):
        return 0.0
    return float(
        measures.axis.flat(moved.plant_costs)[period].sum() * measures.axis.durations[period]
    )


def _link_noun(measures: Measures) -> str | None:
    """The word for what can part the prices, if anything can."""
    market = measures.market
    if market.clearing.sees_lines:
        return measures.links.noun if len(measures.links) else None
    if market.count("arcs"):
        return "link"
    return None if measures.value("trade") is None else "border"


def _distinct(names: list[str]) -> list[str]:
    """A line and an arc may have one name."""
    return [
        f"{name} ({repeats + 1})" if (repeats := names[:k].count(name)) else name
        for k, name in enumerate(names)
    ]
