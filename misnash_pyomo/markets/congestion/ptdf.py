"""Power transfer distribution factors: how an injection spreads over the lines."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from misnash_pyomo.markets.components import grid
from misnash_pyomo.markets.declaration.data import NODES, Data
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError


class Ptdf:
    """One sparse factorisation, from which rows are made on demand.

    `parts` numbers the part of the grid that lines join each node to. Whatever is injected in a
    part is taken out at its first node.
    """

    def __init__(self, nodes: int, source: Indices, target: Indices, reactance: Floats) -> None:
        count = len(source)
        cells = np.tile(np.arange(count), 2), np.concatenate([source, target])
        incidence = sparse.csc_array((np.repeat([1.0, -1.0], count), cells), (count, nodes))
        joined = abs(incidence).T @ abs(incidence)
        self.parts: Indices = connected_components(joined, directed=False)[1].astype(np.intp)
        self._others = np.setdiff1d(np.arange(nodes), np.unique(self.parts, return_index=True)[1])
        incidence = incidence[:, self._others]
        self._flow_by_angle = sparse.csr_array(incidence.multiply(1 / reactance[:, None]))
        try:
            self._factors = splu(sparse.csc_array(incidence.T @ self._flow_by_angle))
        except RuntimeError:
            raise InputError(
                "The lines' reactances cancel round a loop, so injections do not settle the flows."
            ) from None
        self._rows: dict[int, Floats] = {}

    def rows(self, lines: Indices) -> Floats:
        """Lines by nodes: the flow from `from` to `to` that one unit injected at a node causes."""
        wanted = np.asarray(lines).tolist()
        if new := sorted(set(wanted) - self._rows.keys()):
            made = np.zeros((len(new), len(self.parts)))
            made[:, self._others] = self._factors.solve(self._flow_by_angle[new].toarray().T).T
            self._rows.update(zip(new, made, strict=True))
        return np.array([self._rows[line] for line in wanted]).reshape(-1, len(self.parts))

    def flows(self, injections: Floats) -> Floats:
        """The flow on every line. `injections` is per node, or has the nodes as its last axis."""
        return (self._flow_by_angle @ self._factors.solve(injections[..., self._others].T)).T

    def weighed(self, weights: Floats) -> Floats:
        """`weights @ rows` over all the lines, with periods as the first axis."""
        sums = np.zeros((len(weights), len(self.parts)))
        sums[:, self._others] = self._factors.solve(self._flow_by_angle.T @ weights.T).T
        return sums


def ptdf(data: Data) -> Ptdf:
    """The factors of a market's lines. Without lines, each node is a part of its own."""
    return Ptdf(data.count(NODES), data[grid.SOURCE], data[grid.TARGET], data[grid.REACTANCE])
