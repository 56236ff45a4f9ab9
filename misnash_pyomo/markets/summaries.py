"""A market and an equilibrium in a few lines, for the terminal and for notebooks.

Both classes call this module, so it knows them by their members alone.
"""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from misnash_pyomo.support.wording import counted, rounded_text

_NOUNS = {
    "firms": "firm", "nodes": "node", "plants": "plant", "lines": "line", "arcs": "arc",
    "storage": "store", "contracts": "contract", "periods": "period",
    "scenarios": "scenario",
}  # fmt: skip
_MOST_ROWS = 8
_ROUNDING = 1e-9


def market_size(market: Any) -> str:
    return ", ".join(
        counted(n, noun) for table, noun in _NOUNS.items() if (n := market.count(table))
    )


def tidied(values: Any) -> Any:
    """A column to show, with 0 for what is only a solver's rounding beside its other values."""
    sizes = np.abs(values)
    return np.where(sizes < _ROUNDING * sizes.max(initial=0, where=np.isfinite(sizes)), 0, values)


def market_html(market: Any) -> str:
    count, owner = len(market.firms), market.plant_firm
    capacity = np.bincount(owner, np.atleast_2d(market.flat.capacity).max(axis=0), count)
    firms = {
        "plants": np.bincount(owner, minlength=count),
        "capacity": capacity,
        "conduct": np.atleast_2d(market.flat.conduct).mean(axis=0),
    }
    if market.count("storage"):
        firms["stores"] = np.bincount(market.column("storage", "firm"), minlength=count)
    lines = [f"{market.design} design, {market_size(market)}"]
    if market.periods:
        lines.append(f"From {market.periods[0]} to {market.periods[-1]}")
    return _html("Market", lines, [_table("firm", market.firms, firms, "capacity")])


def equilibrium_html(whole: Any) -> str:
    equilibrium = whole.flat
    market = equilibrium.market
    prices, demand = (
        np.atleast_2d(tidied(v))[:, market.demand_nodes]
        for v in (equilibrium.prices, equilibrium.demand)
    )
    means = (market.durations @ np.nan_to_num(prices)) / (market.durations @ ~np.isnan(prices))
    price = "mean price" if market.periods else "price"
    nodes = {price: means, "sales": market.durations @ demand}
    if market.periods:
        nodes |= {"lowest": np.fmin.reduce(prices), "highest": np.fmax.reduce(prices)}
    totals = {"consumer_surplus": equilibrium.consumer_surplus, **equilibrium.payments}
    totals |= {"emissions": equilibrium.emissions, "permit_price": equilibrium.permit_price}
    totals["paid_by_consumers"] = totals.pop("consumers")
    shown = {name.replace("_", " "): value for name, value in totals.items() if value}
    tables = [
        _table("node", [market.nodes[node] for node in market.demand_nodes], nodes, price),
        _table("firm", market.firms, {"profit": equilibrium.profits}, "profit"),
        _table("", list(shown), {"whole market": np.array(list(shown.values()))}),
    ]
    solved = f"Solved by {equilibrium.solver}, with a residual of {equilibrium.residual:.1e}"
    return _html("Equilibrium", [market_size(whole.market), solved], tables)


def _html(title: str, lines: Sequence[str], tables: Sequence[str]) -> str:
    # The classes keep Jupyter from reading the text between two $ signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b>: '
        f"{'<br>'.join(map(escape, lines))}</p>"
        '<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:start">'
        f"{''.join(f'<div>{table}</div>' for table in tables)}</div></div>"
    )


def _table(noun: str, names: Sequence[str], columns: Mapping[str, Any], by: str = "") -> str:
    """Of many rows, those that are highest `by` one column."""
    shown, more = np.arange(len(names)), ""
    if by and len(names) > _MOST_ROWS:
        shown = np.argsort(-columns[by], kind="stable")[:_MOST_ROWS]
        more = f"<small>The {len(shown)} of {len(names):,} with the highest {by}</small>"
    columns = {heading: tidied(values) for heading, values in columns.items()}
    head = "".join(f"<th>{heading}</th>" for heading in (noun, *columns))
    rows = (
        f"<tr><th>{escape(names[row])}</th>"
        + "".join(
            f"<td>{rounded_text(float(values[row]), words=False)}</td>"
            for values in columns.values()
        )
        + "</tr>"
        for row in shown.tolist()
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>{more}"
