"""Random meshed grids, and a search for best replies that shares no code with the product."""

import itertools

import clarabel
import numpy as np
from scipy import sparse

import misnash_pyomo as mn


def meshed_grid(seed, *, plants_each=1, arcs=0, empty_nodes=0, **settings):
    """A ring with chords, three Cournot firms and a price taker."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 7))
    nodes = [f"n{k}" for k in range(count)]
    ends = [(k, (k + 1) % count) for k in range(count)] + [(0, 2), (1, count - 1)][: 1 + seed % 2]
    has_demand = np.where(np.arange(count) < empty_nodes, np.nan, 1.0)
    owners = [*"ABC" * plants_each, "Others"]
    tables = {
        "nodes": {
            "node": nodes,
            "intercept": random.uniform(80, 200, count) * has_demand,
            "slope": random.uniform(0.2, 1.0, count) * has_demand,
        },
        "lines": {
            "from": [nodes[a] for a, _ in ends],
            "to": [nodes[b] for _, b in ends],
            "reactance": random.uniform(0.05, 0.3, len(ends)),
            "limit": random.uniform(15, 130, len(ends)),
        },
        "plants": {
            "firm": owners,
            "node": random.choice(nodes, len(owners)),
            "cost": random.uniform(5, 60, len(owners)),
            "quadratic_cost": random.choice([0, 0.03], len(owners)),
            "capacity": random.uniform(80, 350, len(owners)),
        },
        "firms": {"firm": ["Others"], "conduct": [0]},
        "settings": {"design": "pool", **settings},
    }
    if arcs:
        pairs = np.array([random.choice(nodes, 2, replace=False) for _ in range(arcs)])
        tables["arcs"] = {
            "from": pairs[:, 0],
            "to": pairs[:, 1],
            "capacity": random.uniform(10, 60, arcs),
            "cost": random.choice([0, 2], arcs),
            "loss": random.choice([0, 0.05], arcs),
        }
    return mn.Market.from_tables(tables)


class Operator:
    """Clears one period's linear demand over lines and arcs, with angles and Clarabel."""

    def __init__(self, market):
        self.market, count = market, len(market.nodes)
        buying, column, unit = market.demand_nodes, market.column, np.eye(count)
        crossing = unit[column("lines", "from")] - unit[column("lines", "to")]
        flow = crossing / column("lines", "reactance")[:, None]
        kept = 1 - column("arcs", "loss")[:, None]
        carried = unit[column("arcs", "from")] - kept * unit[column("arcs", "to")]
        signed, arcs = len(buying) + len(carried), len(carried)
        balance = np.hstack([unit[:, buying], carried.T, crossing.T @ flow])
        flow = np.hstack([np.zeros((len(flow), signed)), flow])
        own = np.eye(signed, signed + count)
        self.rows = sparse.csc_matrix(np.vstack([balance, flow, -flow, -own, own[len(buying) :]]))
        limit = column("lines", "limit")
        self.limits = np.concatenate([limit, limit, np.zeros(signed), column("arcs", "capacity")])
        slopes = np.append(market.slope[buying], np.zeros(arcs + count))
        self.square = sparse.diags(slopes).tocsc()
        self.cost = np.concatenate([-market.intercept[buying], column("arcs", "cost"), [0] * count])
        self.settings = clarabel.DefaultSettings()
        self.settings.verbose = False
        self.settings.tol_gap_abs = self.settings.tol_gap_rel = self.settings.tol_feas = 1e-11

    def profit(self, firm, output):
        """−inf where the grid cannot take the output."""
        market, count = self.market, len(self.market.nodes)
        right = np.append(np.bincount(market.plant_node, output, count), self.limits)
        cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(self.limits))]
        problem = self.square, self.cost, self.rows, right, cones, self.settings
        found = clarabel.DefaultSolver(*problem).solve()
        if str(found.status) != "Solved":
            return -np.inf
        prices = np.array(found.z[:count])[market.plant_node]
        earned = (prices - market.cost - market.quadratic_cost * output) * output
        return float(earned[market.plant_firm == firm].sum())

    def best_profit(self, firm, output, points=41, starts=3):
        """A grid over the firm's outputs, and ever finer grids round its best points."""
        own = np.flatnonzero(self.market.plant_firm == firm)
        most = self.market.capacity[own]

        def profit(mine):
            trial = output.copy()
            trial[own] = mine
            return self.profit(firm, trial), tuple(mine)

        coarse = itertools.product(*(np.linspace(0, end, points) for end in most))
        tops = [*sorted(map(profit, coarse), reverse=True)[:starts], profit(output[own])]
        near = np.array(list(itertools.product(*[(-1, -0.5, 0, 0.5, 1)] * len(own))))
        for k, best in enumerate(tops):
            step = most / (points - 1)
            while (step > 1e-5 * most).any():
                moved = max(map(profit, np.clip(best[1] + near * step, 0, most)))
                best, step = (moved, step) if moved[0] > best[0] + 1e-3 else (best, step / 3)
            tops[k] = best
        return max(tops)[0]


def pocket(limit=40, settings=(), **tables):
    """A and B in a town behind a cable, which brings cheap power from price takers."""
    given = {
        "nodes": {"node": ["Land", "Town"], "intercept": [150, 150], "slope": [0.05, 0.5]},
        "lines": {"line": ["Cable"], "from": "Land", "to": "Town", "reactance": 1, "limit": limit},
        "plants": {
            "firm": ["Others", "A", "B"],
            "node": ["Land", "Town", "Town"],
            "cost": [20, 30, 30],
            "capacity": [2e4, 200, 200],
        },
        "firms": {"firm": ["Others"], "conduct": [0]},
        "settings": {"design": "pool", **dict(settings)},
    }
    return mn.Market.from_tables(**{k: v for k, v in (given | tables).items() if v is not None})


def zoned():
    """The pocket, with each node a zone."""
    nodes = pocket().tables()["nodes"].assign(zone=["Wide", "Narrow"])
    return pocket(nodes=nodes, settings={"design": "zonal"})
