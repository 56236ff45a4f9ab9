"""A month of RTS-GMLC with its three areas as zones, redispatch included, beside the pool.

python scripts/benchmarks/zones.py [--market FOLDER] [--first 2020-07-01] [--last 2020-07-31]
"""

import argparse
import time
from pathlib import Path

import numpy as np

import misnash_pyomo as mn

ROOT = Path(__file__).resolve().parents[2]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--market", default=ROOT.parent / "shared/markets/rts-gmlc-year")
    parser.add_argument("--first", default="2020-07-01")
    parser.add_argument("--last", default="2020-07-31")
    given = parser.parse_args()
    pool = mn.read_market(given.market).between(given.first, given.last)
    tables = pool.tables()
    tables["nodes"]["zone"] = [f"area{node[0]}" for node in pool.nodes]
    tables["settings"] = tables["settings"].replace("pool", "zonal")
    markets, seconds = (pool, mn.Market.from_tables(tables)), np.zeros((4, 2))
    for turn, k in np.ndindex(seconds.shape):
        began = time.perf_counter()
        found = mn.solve(markets[k], "builtin")
        seconds[turn, k] = time.perf_counter() - began
    nodal, zonal = np.median(seconds[1:], axis=0)  # The first turn loads the loops.
    moved = found.redispatch.change.any(axis=1).sum()
    print(f"pool {nodal:.2f} s, zonal {zonal:.2f} s, ratio {zonal / nodal:.2f}")
    print(f"{moved} of {len(pool.periods)} hours redispatched, for {found.redispatch_cost:,.0f}")


if __name__ == "__main__":
    main()
