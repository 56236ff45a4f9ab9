"""Writes the sample of the calibration tutorial: a made-up market, and a week of made-up history.

The history comes from a market that differs from the sample as a real one would: its firms have
contracts that the sample lacks, a plant fails, loads are a little off, and prices sometimes spike.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import misnash_pyomo as mn
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.calibration.model import predictions
from misnash_pyomo.studies.competition import solve_competition

MODELS = Path(__file__).resolve().parents[2] / "models"
COVERS = {"Granite": 0.8, "Harbour": 0.6, "Meridian": 0.4}
HOURS = 168
PLANTS = [
    ("Wind", "Renewables", "North", 0, 900),
    ("Granite lignite", "Granite", "North", 18, 900),
    ("Granite coal", "Granite", "North", 32, 700),
    ("Granite peaker", "Granite", "South", 70, 300),
    ("Harbour coal", "Harbour", "South", 30, 600),
    ("Harbour gas", "Harbour", "South", 46, 700),
    ("Meridian coal", "Meridian", "North", 28, 400),
    ("Meridian gas", "Meridian", "South", 44, 600),
]
random = np.random.default_rng(2031)


def wander(persistence, *shape):
    """Standard normal numbers that persist from hour to hour."""
    values = random.standard_normal((HOURS, *shape))
    for hour in range(1, HOURS):
        values[hour] = persistence * values[hour - 1] + np.sqrt(1 - persistence**2) * values[hour]
    return values


times = pd.date_range("2031-03-03", periods=HOURS, freq="h")
periods, hour = times.strftime("%Y-%m-%d %H:%M"), times.hour.to_numpy()
peaks = 0.28 * np.exp(-(((hour - 10) / 4) ** 2)) + 0.36 * np.exp(-(((hour - 19) / 3) ** 2))
load = (0.72 + peaks) * np.where(times.day_of_week < 5, 1, 0.88)
wind = np.clip(0.4 + 0.2 * wander(0.96), 0.02, 0.95).round(2)
market = mn.Market.from_tables(
    settings={"design": "pool"},
    periods={"period": periods},
    nodes={"node": ["North", "South"], "reference_price": 55, "elasticity": 0.25}
    | {"reference_quantity": [round(1100 * load[0]), round(2100 * load[0])]},
    nodes_reference_quantity={"period": periods}
    | {"North": (1100 * load).round(), "South": (2100 * load).round()},
    firms={"firm": ["Renewables"], "conduct": 0},
    plants=pd.DataFrame(PLANTS, columns=["plant", "firm", "node", "cost", "capacity"]),
    plants_availability={"period": periods, "Wind": wind},
    arcs={"arc": ["Link"], "from": "North", "to": "South", "loss": 0.05},
)
mn.write_market(market, MODELS / "power-week", overwrite=True)

inputs = Inputs(market, ["contract_cover"], by_firm=True)
covers = np.array([COVERS[value.firm] for value in inputs.values])
real = inputs.applied(covers, lambda one: solve_competition(one, mn.solve))
available = real.column("plants", "availability").copy()
available[54:66, list(real.plants).index("Harbour coal")] = 0.5
loads = real.column("nodes", "reference_quantity") * (1 + 0.025 * wander(0.8, 2))
real = real.with_columns(
    {("plants", "availability"): available, ("nodes", "reference_quantity"): loads}
)
prices, outputs = np.split(predictions(mn.solve(real)), [2], axis=1)
prices += 2.5 * wander(0.7, 1)
prices[[43, 91, 139], 1] += 310, 540, 180
outputs = np.maximum(outputs + 25 * wander(0.8, outputs.shape[1]), 0)

folder = MODELS / "power-week-observed"
folder.mkdir(exist_ok=True)
index = pd.Index(periods, name="time")
pd.DataFrame(prices.round(2), index, market.nodes).to_csv(folder / "prices.csv")
pd.DataFrame(outputs.round().astype(int), index, market.firms).to_csv(folder / "output.csv")
