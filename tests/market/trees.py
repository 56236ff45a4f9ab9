"""Random scenario trees, and an oracle that states each scenario whole and ties their decisions."""

import numpy as np
import pandas as pd

from tests.potential import Potential, Program


class Tree:
    """`cases` has the tables of each scenario as a market of its own."""

    def __init__(self, tables, seed):
        random = np.random.default_rng(seed)
        self.periods, count = list(tables["periods"]["period"]), random.integers(2, 5)
        self.names = [f"future{k}" for k in range(count)]
        self.chances = random.dirichlet(np.full(count, 4))
        self.branches = {
            k: (random.integers(k), random.integers(1, len(self.periods)))
            for k in range(1, count)
            if len(self.periods) > 1 and random.random() < 0.7
        }
        self.varied = [name for name in tables if "-" in name]
        self.cases = []
        for k in range(count):
            self.cases.append(case := dict(tables))
            for name in self.varied:
                numbers = tables[name].drop(columns="period")
                numbers = numbers * random.uniform(0.5, 1, numbers.shape)
                if k in self.branches:
                    parent, start = self.branches[k]
                    numbers.iloc[:start] = self.cases[parent][name][numbers.columns].iloc[:start]
                case[name] = numbers.assign(period=tables[name]["period"])

    @classmethod
    def fan(cls, cases):
        """Equally likely cases that are all known from the start."""
        tree = cls(cases[0], 0)
        tree.cases, tree.branches, tree.chances = cases, {}, np.full(len(cases), 1 / len(cases))
        tree.names = [f"future{k}" for k in range(len(cases))]
        return tree

    def tables(self):
        rows = [self.branches.get(k) for k in range(len(self.names))]
        scenarios = {
            "scenario": self.names,
            "probability": self.chances,
            "parent": [self.names[row[0]] if row else "" for row in rows],
            "from": [self.periods[row[1]] if row else "" for row in rows],
        }
        pairs = list(zip(self.names, self.cases, strict=True))
        series = {n: pd.concat([c[n].assign(scenario=s) for s, c in pairs]) for n in self.varied}
        return self.cases[0] | series | {"scenarios": pd.DataFrame(scenarios)}

    def program(self, potentials, weights):
        """The weighted sum, and each scenario's columns in it."""
        whole, columns = Program(), []
        for k, (part, weight) in enumerate(zip(potentials, weights, strict=True)):
            terms = part.lower, part.upper, weight * part.linear, weight * part.curvature
            columns.append(own := whole.variable(f"x{k}", part.lower.shape, *terms))
            rows = whole.constraint(f"rows{k}", part.right.shape, part.right, part.at_least)
            entries = part.matrix.tocoo()
            whole.add(rows[entries.row], own[entries.col], entries.data)
            for name, block in part.columns.items() if k else ():
                parent, start = self.branches.get(k, (0, 0))
                shared = block if name.startswith("new_") else block[:start]
                alike = whole.constraint(f"alike{k}{name}", shared.shape)
                whole.add(alike, own[shared])
                whole.add(alike, columns[parent][shared], -1)
        whole.finish()
        return whole, columns

    def solved(self, potentials, weights):
        """The least weighted sum, and each scenario's point."""
        whole, columns = self.program(potentials, weights)
        answer = whole.clarabel()
        assert answer.status in ("Solved", "AlmostSolved")
        return whole.objective(answer.x), [answer._replace(x=answer.x[own]) for own in columns]


def alone(tables, firm, intercepts):
    """One firm's loss as a monopolist in a pool of one price, with these intercepts by period."""
    own = {name: table for name, table in tables.items() if name not in ("firms", "stakes")}
    for name, key in ("plants", "plant"), ("storage", "storage"):
        own[name] = tables[name][tables[name]["firm"] == firm]
        for series in [other for other in tables if other.startswith(f"{name}-")]:
            own[series] = tables[series].filter(["period", *own[name][key]])
    own["nodes-intercept"] = tables["periods"][["period"]].assign(town=intercepts)
    potential = Potential(own)
    potential.lower[potential.columns["demand"]] = -np.inf  # It may buy, to charge its store.
    return potential


def one_town(seed, periods=3):
    """Three firms in a pool, with stores, ramps and investment."""
    random, firms = np.random.default_rng(seed), list("ABC")
    names = pd.DataFrame({"period": [f"t{k}" for k in range(periods)]})
    plants = {
        "plant": list("pqr"), "firm": firms, "node": "town", "cost": random.uniform(5, 30, 3),
        "quadratic_cost": 0.05, "capacity": random.uniform(2, 15, 3), "ramp": [np.inf, 6, np.inf],
        "investment_cost": random.uniform(15, 60, 3),
    }  # fmt: skip
    storage = {
        "storage": list("st"), "firm": firms[:2], "node": "town", "power": 12, "energy": 25,
        "efficiency": 0.9, "inflow": 2, "initial": [np.nan, 10],
    }  # fmt: skip
    return {
        "settings": pd.DataFrame({"setting": ["design"], "value": ["pool"]}),
        "periods": names.assign(duration=random.uniform(0.5, 2, periods)),
        "nodes": pd.DataFrame({"node": ["town"], "intercept": 100.0, "slope": 1.0}),
        "nodes-intercept": names.assign(town=random.uniform(90, 200, periods)),
        "plants": pd.DataFrame(plants),
        "storage": pd.DataFrame(storage),
        "storage-inflow": names.assign(t=random.uniform(0, 12, periods)),
    }
