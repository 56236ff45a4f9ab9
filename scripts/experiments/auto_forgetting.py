"""Intercepts drift as a random walk: `forgetting="auto"` beside fixed values and the last price."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import misnash_pyomo as mn

STEPS, FIXED = 400, (0.01, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0)
warnings.simplefilter("ignore", mn.MisnashWarning)
market = mn.read_market("models/three-towns")
sales = mn.solve(market).demand


def record(history, forgetting):
    with tempfile.TemporaryDirectory() as folder:
        live = mn.LiveLearner.start(
            Path(folder, "state"), market, planning="belief", forgetting=forgetting
        )
        live.observe_table(history)
        return live.record().iloc[0], live.learner().chosen_forgetting


print("drift  noise  chosen  against the best fixed  against the last step")
for drift, noise in (1, 0), (1, 1), (1, 3), (0.3, 3), (0, 3):
    random = np.random.default_rng(0)
    shocks = random.standard_normal((2, STEPS, len(sales)))
    prices = (
        market.intercept
        + drift * shocks[0].cumsum(axis=0)
        + noise * shocks[1]
        - market.slope * sales
    )
    history = pd.DataFrame(
        {"step": np.repeat(range(STEPS), len(sales)), "node": list(market.nodes) * STEPS}
        | {"price": prices.ravel(), "sales": np.tile(sales, STEPS)}
    )
    auto, chosen = record(history, "auto")
    best = min(record(history, value)[0].belief_error for value in FIXED)
    ratios = auto.belief_error / best, auto.belief_error / auto.last_step_error
    print(f"{drift:5g}  {noise:5g}  {chosen:6g}  {ratios[0]:22.3f}  {ratios[1]:21.3f}")
