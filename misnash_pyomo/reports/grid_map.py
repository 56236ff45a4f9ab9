"""A map of the grid: a value at each node, and the lines and arcs that are full."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.market import Market
from misnash_pyomo.reports.figures import color_bar, figure, text
from misnash_pyomo.reports.grid_layout import node_places
from misnash_pyomo.reports.number_formats import cell
from misnash_pyomo.reports.page import Figure
from misnash_pyomo.studies.links import Network
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.palette import BESIDE, COLORS
from misnash_pyomo.support.wording import percent_text, shortened

MOST_NODES = 5_000  # A browser draws no more in good time.
_FEW_NODES = 15  # All of so few are named.
_MOST_NAMED = 5  # Of many nodes, and of the full links.
_FULL_COLOR, _FULL_TEXT, _NODE_TEXT = COLORS[3], "#A84A00", "#1C2733"
# Least share of the time at the limit, and the width of the line.
_WIDTHS = ((0.5, 5.0), (0.1, 3.2), (0.0, 1.6))


class GridMap:
    def __init__(self, market: Market, links: Network) -> None:
        self._nodes, self._links = market.nodes, links
        self._timed, self._buying = market.flat.periods is not None, market.demand_nodes
        self._places, self._is_geographic = node_places(market, links)

    @property
    def caption(self) -> str:
        where = "" if self._is_geographic else " The nodes have no coordinates, so it is a diagram."
        width = ", and wider the longer they are full" if self._timed else ""
        named = " The nodes with the largest values are named." * (len(self._nodes) > _FEW_NODES)
        return f"Full {self._links.noun}s are orange with a diamond{width}.{named}{where}"

    def draw(
        self, values: Floats, what: str, scale: Mapping[str, Any], full: Floats, ranked: Indices
    ) -> Figure:
        """`full` is each link's share of the time at its limit. The first `ranked` are named."""
        traces = [self._segments(np.flatnonzero(full == 0), BESIDE, 1)]
        left = full > 0
        for least, width in _WIDTHS:
            chosen = left & (full > least)
            traces.append(self._segments(np.flatnonzero(chosen), _FULL_COLOR, width))
            left &= ~chosen
        middles = self._middles()
        traces += [*self._dots(values, what, scale), self._diamonds(middles, full)]
        nodes = list(range(len(values)))
        if len(nodes) > _FEW_NODES:
            largest = np.argsort(-np.abs(np.nan_to_num(values[self._buying])), kind="stable")
            nodes = self._buying[largest[:_MOST_NAMED]].tolist()
        wanted = [_label(self._nodes[w], self._places[w], _NODE_TEXT) for w in nodes]
        wanted += [
            _label(self._links.names[k], middles[k], _FULL_TEXT) for k in ranked[:_MOST_NAMED]
        ]
        low, high = self._places.min(axis=0), self._places.max(axis=0)
        high = np.maximum(high, low + 1e-3 * (high - low).max())
        hidden = {"visible": False, "automargin": False}
        drawn = figure(
            traces, [("node", np.array(self._nodes)), (what, values)],
            600 if len(values) > _FEW_NODES else 400, xaxis=hidden, yaxis=hidden, showlegend=False,
            hovermode="closest", margin={"l": 0, "r": 0, "t": 24, "b": 64, "autoexpand": False},
        )  # fmt: skip
        return drawn | {"labels": {"wanted": wanted, "extent": np.c_[low, high].ravel().tolist()}}

    def _segments(self, chosen: Indices, color: str, width: float) -> dict[str, Any]:
        ends = self._places[self._links.source[chosen]], self._places[self._links.target[chosen]]
        x, y = np.stack([*ends, np.full_like(ends[0], np.nan)], axis=1).reshape(-1, 2).T
        line = {"color": color, "width": width}
        return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"}

    def _middles(self) -> Floats:
        """A point on each link. Parallel links are spread along the way."""
        links = self._links
        pairs = np.minimum(links.source, links.target), np.maximum(links.source, links.target)
        _, group, sizes = np.unique(np.c_[pairs], axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(group, kind="stable")
        rank = np.empty(len(group))
        rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
        along = ((rank + 1) / (sizes[group] + 1))[:, None]
        return (1 - along) * self._places[pairs[0]] + along * self._places[pairs[1]]

    def _diamonds(self, middles: Floats, full: Floats) -> dict[str, Any]:
        """A full link may be too short to show between its nodes."""
        links, nodes, chosen = self._links, self._nodes, np.flatnonzero(full).tolist()
        notes = [
            f"<b>{text(links.names[k])}</b><br>{text(nodes[links.source[k]])} to "
            f"{text(nodes[links.target[k]])}<br>full"
            + f" {percent_text(full[k])} of the time"
            * self._timed
            for k in chosen
        ]
        return {
            "x": middles[chosen, 0], "y": middles[chosen, 1], "mode": "markers", "name": "links",
            "marker": {"color": _FULL_COLOR, "symbol": "diamond", "size": 8},
            "hovertext": np.array(notes, str), "hoverinfo": "text",
            "hoverlabel": {"bgcolor": "white"},
        }  # fmt: skip

    def _dots(self, values: Floats, what: str, scale: Mapping[str, Any]) -> list[dict[str, Any]]:
        known, count = ~np.isnan(values), len(values)
        size = 16 if count <= _FEW_NODES else 10 if count <= 200 else 6
        marker = {"size": size, "line": {"color": "#333333", "width": 0.5}}
        bar = color_bar(what) | {"y": 0, "yanchor": "top", "ypad": 4}
        colors = {"color": values[known], "colorbar": bar, **scale}
        hollow = {"color": "white", "size": 0.6 * size}
        notes = [f"{text(what)}: {cell(value, 'price')}" for value in values]
        return [
            self._markers(np.flatnonzero(~known), ["no price"] * count, marker | hollow),
            self._markers(np.flatnonzero(known), notes, marker | colors),
        ]

    def _markers(self, chosen: Indices, notes: Sequence[str], marker: Any) -> dict[str, Any]:
        nodes, (x, y) = self._nodes, self._places[chosen].T
        return {
            "x": x, "y": y, "mode": "markers", "marker": marker, "hoverinfo": "text",
            "name": "nodes", "cliponaxis": False,
            "hovertext": np.array([f"<b>{text(nodes[w])}</b><br>{notes[w]}" for w in chosen], str),
        }  # fmt: skip


def _label(name: str, place: Floats, color: str) -> dict[str, Any]:
    plain, (x, y) = shortened(name), place.tolist()
    return {"x": x, "y": y, "text": text(plain), "plain": plain, "color": color}
