"""A map of the grid: a value at each node, and the lines and arcs that are full."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.market import Market
from misnash_pyomo.reports.figures import figure, text
from misnash_pyomo.reports.page import Figure
from misnash_pyomo.studies.links import Network
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.palette import BESIDE, COLORS
from misnash_pyomo.support.wording import percent_text, rounded_text, shortened

MOST_NODES = 5_000  # A browser draws no more in good time.
_MOST_LABELLED = 15
_LANDMARKS = 50
_MOST_REFINED = 300
_FULL_COLOR = COLORS[3]
_BLUE_TO_RED = [[0, "#2166AC"], [0.5, "#F7F7F7"], [1, "#B2182B"]]
# Least share of the time at the limit, and the width of the line.
_WIDTHS = ((0.5, 5.0), (0.1, 3.2), (0.0, 1.6))


class GridMap:
    def __init__(self, market: Market, links: Network) -> None:
        self._nodes, self._links, self._timed = market.nodes, links, market.periods is not None
        latitude, longitude = (market.column("nodes", name) for name in ("latitude", "longitude"))
        known = np.isfinite(latitude + longitude)
        self.is_geographic = bool(2 * known.sum() > len(known) and np.ptp(latitude[known]) > 0)
        if self.is_geographic:
            squeeze = np.cos(np.radians(latitude[known].mean()))
            self._places = _among_neighbours(np.c_[longitude * squeeze, latitude], links)
        else:
            self._places = _schematic(len(market.nodes), links)

    @property
    def caption(self) -> str:
        where = "" if self.is_geographic else " The nodes have no coordinates, so it is a diagram."
        width = ", and wider the longer they are full" if self._timed else ""
        hover = "Point at a node, or at the middle of a line, for its name."
        return f"Full {self._links.noun}s are orange with a diamond{width}. {hover}{where}"

    def draw(self, values: Floats, what: str, full: Floats, *, signed: bool = False) -> Figure:
        """`full` is each link's share of the time at its limit. `signed` centres colours on 0."""
        traces = [self._segments(np.flatnonzero(full == 0), BESIDE, 1)]
        left = full > 0
        for least, width in _WIDTHS:
            chosen = left & (full > least)
            traces.append(self._segments(np.flatnonzero(chosen), _FULL_COLOR, width))
            left &= ~chosen
        traces += [*self._dots(values, what, signed), self._middles(full)]
        hidden = {"visible": False}
        tall = len(self._nodes) > _MOST_LABELLED
        return figure(
            traces, 560 if tall else 380, xaxis=hidden, yaxis=hidden | {"scaleanchor": "x"},
            showlegend=False, hovermode="closest",
        )  # fmt: skip

    def _segments(self, chosen: Indices, color: str, width: float) -> dict[str, Any]:
        ends = self._places[self._links.source[chosen]], self._places[self._links.target[chosen]]
        x, y = np.stack([*ends, np.full_like(ends[0], np.nan)], axis=1).reshape(-1, 2).T
        line = {"color": color, "width": width}
        return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"}

    def _middles(self, full: Floats) -> dict[str, Any]:
        """Points that carry the links' names. Parallel links are spread along the way.

        Only a full link's can be seen: it may be too short to show between its nodes.
        """
        links = self._links
        pairs = np.minimum(links.source, links.target), np.maximum(links.source, links.target)
        _, group, sizes = np.unique(np.c_[pairs], axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(group, kind="stable")
        rank = np.empty(len(group))
        rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
        along = ((rank + 1) / (sizes[group] + 1))[:, None]
        x, y = ((1 - along) * self._places[pairs[0]] + along * self._places[pairs[1]]).T
        names = [
            f"<b>{text(name)}</b><br>{text(self._nodes[a])} to {text(self._nodes[b])}"
            for name, a, b in zip(links.names, links.source, links.target, strict=True)
        ]
        marker = {"opacity": 1.0 * (full > 0), "color": _FULL_COLOR, "symbol": "diamond", "size": 8}
        state = ["" if share == 0 else f"<br>{self._how_full(share)}" for share in full.tolist()]
        return {
            "x": x, "y": y, "mode": "markers", "marker": marker,
            "text": np.array(names), "hovertext": np.array(state), "name": "links",
            "hovertemplate": "%{text}%{hovertext}<extra></extra>",
            "hoverlabel": {"bgcolor": "white"},
        }  # fmt: skip

    def _how_full(self, share: float) -> str:
        return f"full {percent_text(share)} of the time" if self._timed else "full"

    def _dots(self, values: Floats, what: str, signed: bool) -> list[dict[str, Any]]:
        known, count = ~np.isnan(values), len(values)
        size = 16 if count <= _MOST_LABELLED else 10 if count <= 200 else 6
        marker = {"size": size, "line": {"color": "#333333", "width": 0.5}}
        shown = values[known] if known.any() else np.zeros(1)
        # Without a least range, rounding among equal values would take all the colours.
        spare = max(1e-3 * np.abs(shown).max() - np.ptp(shown), 0) / 2 + 1e-9
        reach = float(np.abs(shown).max() + 1e-6)
        scale = {
            "color": values[known],
            "cmin": -reach if signed else float(shown.min() - spare),
            "cmax": reach if signed else float(shown.max() + spare),
            "colorscale": _BLUE_TO_RED if signed else "Viridis",
            "colorbar": {
                "title": {"text": what, "side": "top"}, "orientation": "h", "thickness": 10,
                "y": 0, "yanchor": "top", "len": 0.8, "outlinewidth": 0, "nticks": 6,
            },
        }  # fmt: skip
        hollow = {"color": "white", "size": 0.6 * size}
        return [
            self._markers(np.flatnonzero(~known), ["no price"] * count, marker | hollow),
            self._markers(
                np.flatnonzero(known),
                [f"{what}: {rounded_text(v)}" for v in values],
                marker | scale,
            ),
        ]

    def _markers(self, chosen: Indices, notes: Sequence[str], marker: Any) -> dict[str, Any]:
        nodes, (x, y) = self._nodes, self._places[chosen].T
        trace = {
            "x": x, "y": y, "mode": "markers", "marker": marker, "hoverinfo": "text",
            "name": "nodes",
            "hovertext": np.array([f"<b>{text(nodes[w])}</b><br>{notes[w]}" for w in chosen], str),
        }  # fmt: skip
        if len(nodes) <= _MOST_LABELLED:
            labels = [text(shortened(nodes[w])) for w in chosen]
            trace |= {"mode": "markers+text", "text": labels, "textposition": "top center"}
        return trace | {"cliponaxis": False}


def _graph(count: int, links: Network) -> Any:
    from scipy.sparse import coo_array

    ends = np.r_[links.source, links.target], np.r_[links.target, links.source]
    return coo_array((np.ones(len(ends[0])), ends), shape=(count, count)).tocsr()


def _among_neighbours(places: Floats, links: Network) -> Floats:
    """Put each node without coordinates amid its neighbours that have some."""
    graph = _graph(len(places), links)
    while (unknown := np.isnan(places.sum(axis=1))).any():
        neighbours = graph @ (~unknown).astype(float)
        reached = unknown & (neighbours > 0)
        if not reached.any():
            places[unknown] = places[~unknown].min(axis=0)
            break
        sums = graph @ np.where(unknown[:, None], 0, places)
        aside = 0.01 * np.ptp(places[~unknown], axis=0)  # Or it would hide a lone neighbour.
        places[reached] = sums[reached] / neighbours[reached, None] + aside
    return places


def _schematic(count: int, links: Network) -> Floats:
    """Places whose distances follow the number of links between nodes.

    This is Brandes and Pich's pivot scaling, refined for small grids by stress majorisation.
    """
    from scipy.sparse.csgraph import shortest_path

    pivots = np.linspace(0, count - 1, count if count <= _MOST_REFINED else _LANDMARKS).astype(int)
    hops = shortest_path(_graph(count, links), unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    places = left[:, :2] * np.sqrt(sizes[:2] / 2)
    # Nodes that hang from the same neighbour would otherwise lie on one another.
    places += np.random.default_rng(0).normal(0, 0.005 * np.ptp(places), places.shape)
    if count <= _MOST_REFINED:
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
        for _ in range(100):
            apart = np.linalg.norm(places[:, None] - places, axis=2)
            pulls = weights * hops / np.maximum(apart, 1e-9)
            places = inverse @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    return places
