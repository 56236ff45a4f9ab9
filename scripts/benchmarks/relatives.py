"""Harder relatives of RTS-GMLC, each as a multiple of the plain market's time over the same hours.

    python scripts/benchmarks/relatives.py [isoelastic learning ramps stores stakes ...] [--hours N]

Both sides run in turn in this process, from the market in memory to its checked equilibrium, and
the quickest of some repeats counts. `large_problems.py --pyomo` has the KKT system in Pyomo.
"""

import argparse
import itertools
import os
import resource
import runpy
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import misnash_pyomo as mn

MARKETS = Path(__file__).resolve().parents[3] / "shared" / "markets"
HOURS = {"isoelastic": 720, "learning": 720, "ramps": 720, "stores": 72, "stakes": 720, "warm": 720}
STAKES = {
    "holder": ["area1-thermal", "area2-thermal", "area1-thermal"],
    "firm": ["area2-thermal", "area3-thermal", "area3-renewable"],
    "share": [0.25, 0.2, 0.3],
}


def relative(kind, first, hours):
    vary = runpy.run_path(str(MARKETS / "vary.py"))["vary"]
    with tempfile.TemporaryDirectory() as name:
        folder = vary("plain" if kind == "stakes" else kind, first, hours, Path(name, "market"))
        if kind == "stakes":
            pd.DataFrame(STAKES).to_csv(folder / "stakes.csv", index=False)
        return mn.read_market(folder)


def learning_step(plain, unknown):
    """Each call takes one step of Algorithm II. The true intercept is a tenth above the belief."""
    learner, draw = mn.FixedPointLearner(plain, unknown), np.random.default_rng(0)

    def step():
        sales = learner.decide().totals.reshape(len(plain.periods), -1)
        prices = 1.1 * plain.intercept + draw.normal(0, 2, plain.intercept.shape)
        prices[:, plain.demand_nodes] -= plain.slope[:, plain.demand_nodes] * sales
        learner.observe(prices)

    step()  # The first plan is the belief's equilibrium.
    return step


def work(kind, plain, given):
    if kind == "learning":
        return learning_step(plain, given.unknown)
    if kind == "warm":
        start, changed = mn.solve(plain), plain.with_demand(intercept=1.01 * plain.intercept)
        return lambda: mn.solve(changed, start=start)
    market = relative(kind, given.first, len(plain.periods))
    return lambda: mn.solve(market)


def seconds(run):
    began = time.perf_counter()
    found = run()
    return time.perf_counter() - began, getattr(found, "iterations", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", default=[*HOURS], help="or any of vary.py's")
    parser.add_argument("--hours", type=int, nargs="+", help="in place of each kind's own")
    parser.add_argument("--first", type=int, default=4368, help="the first hour")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--unknown", default="intercept", help="what the firm learns")
    given = parser.parse_args()
    os.environ["MISNASH_COMPILE"] = "always"
    warnings.simplefilter("ignore", mn.MisnashWarning)
    mn.solve(relative("plain", given.first, 168))  # Loads the libraries and loops.
    print("| Market | Hours | Seconds | Steps | Plain | Steps | Ratio | Peak MB so far |")
    print("|---" * 8 + "|")
    for kind, hours in itertools.product(given.kinds, given.hours or [None]):
        plain = relative("plain", given.first, hours := hours or HOURS.get(kind, 720))
        runs = work(kind, plain, given), lambda plain=plain: mn.solve(plain)
        times = [[*map(seconds, runs)] for _ in range(given.repeats)]
        (ours, steps), (base, plain_steps) = map(min, zip(*times, strict=True))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        cells = f"{ours:.2f} | {steps} | {base:.2f} | {plain_steps} | {ours / base:.1f}"
        print(f"| {kind} | {hours} | {cells} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
