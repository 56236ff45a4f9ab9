"""Small markets with periods, and the histories that they make."""

import numpy as np
import pandas as pd

import misnash_pyomo as mn

FIRMS = ["A", "B", "Fringe"]


def hours(count):
    return pd.date_range("2031-03-03", periods=count, freq="h").strftime("%Y-%m-%d %H:%M")


def town(count=24, periods=None, design="pool", **tables):
    """One node. Both large firms are always between their bounds."""
    periods = hours(count) if periods is None else periods
    load = 100 + 30 * np.sin(np.arange(len(periods)) * np.pi / 12)
    return mn.Market.from_tables(
        {
            "settings": {"design": design},
            "periods": {"period": periods},
            "nodes": {"node": ["town"], "reference_price": 50, "reference_quantity": load[0]}
            | {"elasticity": 0.5},
            "nodes-reference_quantity": {"period": periods, "town": load},
            "firms": {"firm": ["Fringe"], "conduct": 0},
            "plants": {"plant": ["a", "b", "f"], "firm": FIRMS, "node": "town", "cost": [10, 20, 0]}
            | {"quadratic_cost": [0.2, 0.15, 0], "capacity": [500, 500, 15]},
        }
        | tables
    )


def with_cover(market, covers):
    """Each firm has sold this share of its competitive output. Built without the fit's own code."""
    ideal = mn.solve(market.with_columns({("firms", "conduct"): 0}))
    made = ideal.tables()["generation"].groupby(["firm", "period"]).generation.sum()
    periods = list(market.periods)
    sold = {firm: share * made[firm][periods].to_numpy() for firm, share in covers.items()}
    return mn.Market.from_tables(
        market.tables(),
        contracts={
            "contract": list(sold),
            "firm": list(sold),
            "node": "town",
            "quantity": [q[0] for q in sold.values()],
        },
        contracts_quantity={"period": periods, **sold},
    )


def history(market):
    """Prices by node, and outputs by firm."""
    found = mn.solve(market)
    owners = np.eye(len(market.firms))[market.plant_firm]
    time = {"time": list(market.periods)}
    return (
        pd.DataFrame(time | dict(zip(market.nodes, found.prices.T, strict=True))),
        pd.DataFrame(time | dict(zip(market.firms, (found.generation @ owners).T, strict=True))),
    )


def persistent_noise(random, count, persistence):
    noise = random.standard_normal(count)
    for k in range(1, count):
        noise[k] = persistence * noise[k - 1] + np.sqrt(1 - persistence**2) * noise[k]
    return noise
