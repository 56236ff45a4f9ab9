"""Where on a map each node goes."""

from typing import Any

import numpy as np

from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.links import Network
from misnash_pyomo.support.arrays import Floats

_LANDMARKS = 50
_MOST_REFINED = 300


def node_places(market: Market, links: Network) -> tuple[Floats, bool]:
    """Each node's x and y, and whether they are those of its geography."""
    latitude, longitude = (market.column("nodes", name) for name in ("latitude", "longitude"))
    known = np.isfinite(latitude + longitude)
    if 2 * known.sum() <= len(known) or not np.ptp(latitude[known]):
        return _schematic(len(market.nodes), links), False
    squeeze = np.cos(np.radians(latitude[known].mean()))
    return _among_neighbours(np.c_[longitude * squeeze, latitude], links), True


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
