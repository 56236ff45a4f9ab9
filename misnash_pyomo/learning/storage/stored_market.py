"""A market as a state holds it, and the digest by which a state knows one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.learning.curves import LINES, SIMPLE, unsupported
from misnash_pyomo.learning.storage.state import digest, plain, reading, stored_array, stored_count
from misnash_pyomo.markets.components.registry import require_components
from misnash_pyomo.markets.market import Lines, Market
from misnash_pyomo.support.errors import InputError

# What null stands for in each of a market's columns, if it may appear there.
_MARKET_NUMBERS = {
    "intercept": math.nan, "slope": math.nan, "exponent": None, "conduct": None, "cost": None,
    "quadratic_cost": None, "minimum": None, "capacity": math.inf,
}  # fmt: skip


def market_digest(market: Market) -> str:
    return stored_digest(plain_market(market))


def stored_digest(saved: Mapping[str, Any]) -> str:
    """Marking a firm as a fringe changes only measures, so the market stays the same to a state."""
    if isinstance(columns := saved.get("columns"), Mapping):
        saved = {**saved, "columns": {k: v for k, v in columns.items() if k != "firms.fringe"}}
    return digest(saved)


def plain_market(market: Market) -> dict[str, Any]:
    """In the form of version 1 where that holds all of it, so that its digest stays the same."""
    if unsupported(market, SIMPLE | LINES):
        return market.plain()
    lines = market.lines
    return {
        "nodes": list(map(str, market.nodes)),
        "firms": list(map(str, market.firms)),
        "plants": list(map(str, market.plants)),
        "plant_firm": market.plant_firm.tolist(),
        "plant_node": market.plant_node.tolist(),
        **{name: plain(getattr(market, name)) for name in _MARKET_NUMBERS},
        "lines": None
        if lines is None
        else {
            "names": list(map(str, lines.names)),
            "from": lines.source.tolist(),
            "to": lines.target.tolist(),
            "reactance": plain(lines.reactance),
            "limit": plain(lines.limit),
        },
    }


def stored_market(path: Path, saved: Mapping[str, Any]) -> Market:
    with reading(path):
        needed = list(map(str, saved.get("names", {}).get("components", ())))
    try:  # A component that is missing is no damage to the file.
        require_components(needed)
    except InputError as error:
        raise InputError(f"Cannot open {path}. {error}") from None
    with reading(path):
        return Market.from_plain(saved) if "columns" in saved else _simple_market(saved)


def _simple_market(saved: Mapping[str, Any]) -> Market:
    nodes, firms, plants = (_names(saved[key]) for key in ("nodes", "firms", "plants"))
    lengths = [len(nodes)] * 3 + [len(firms)] + [len(plants)] * 4
    numbers: dict[str, Any] = {
        name: stored_array(saved[name], length, null)
        for (name, null), length in zip(_MARKET_NUMBERS.items(), lengths, strict=True)
    }
    lines = None
    if (grid := saved["lines"]) is not None:
        count = len(names := _names(grid["names"]))
        lines = Lines(
            names,
            _positions(grid["from"], count, len(nodes)),
            _positions(grid["to"], count, len(nodes)),
            stored_array(grid["reactance"], count),
            stored_array(grid["limit"], count, math.inf),
        )
    return Market(
        nodes=nodes,
        firms=firms,
        plant_names=plants,
        plant_firm=_positions(saved["plant_firm"], len(plants), len(firms)),
        plant_node=_positions(saved["plant_node"], len(plants), len(nodes)),
        lines=lines,
        **numbers,
    )


def _names(saved: Any) -> list[str]:
    if not isinstance(saved, list) or len({n for n in saved if isinstance(n, str)}) < len(saved):
        raise ValueError("a list of names has an entry that is repeated or is not text")
    return saved


def _positions(saved: Any, length: int, among: int) -> Any:
    if len(saved) != length or any(stored_count(position) >= among for position in saved):
        raise ValueError("a list points at a node or firm that is not there")
    return np.array(saved, np.int64)
