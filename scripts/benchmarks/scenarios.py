"""Twelve scenarios of RTS-GMLC with investment in ten plants: whole, risk-averse, apart, and PIQP.

    python scripts/benchmarks/scenarios.py [whole averse apart killed piqp] [--hours 720]

Each scenario is one month of the year. `apart` uses a Dask cluster of two workers on this machine,
and `killed` loses one of them on the way. PIQP starts from the weighted potential's matrices.
"""

import argparse
import os
import re
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))
import misnash_pyomo as mn  # noqa: E402
from tests.market.trees import Tree  # noqa: E402
from tests.potential import Potential, cut, read_tables  # noqa: E402

# What one new MW costs per hour of the horizon.
COSTS = {
    "107_CC_1": 1.0, "213_CC_3": 0.8, "313_CC_1": 1.0, "309_WIND_1": 5.0, "317_WIND_1": 6.0,
    "303_WIND_1": 5.0, "122_WIND_1": 7.0, "319_PV_1": 6.0, "215_PV_1": 6.0, "113_PV_1": 6.0,
}  # fmt: skip


def months(folder, hours, count=12):
    year = read_tables(folder)
    year["plants"]["investment_cost"] = hours * year["plants"]["plant"].map(COSTS)
    labels = year["periods"]["period"][:hours]
    cases = [cut(year, slice(732 * k, 732 * k + hours)) for k in range(count)]
    return Tree.fan(
        [
            {n: t.assign(period=labels) if "period" in t else t for n, t in case.items()}
            for case in cases
        ]
    )


def timed(name, run, unit):
    began = time.perf_counter()
    found = run()
    seconds = time.perf_counter() - began
    print(
        f"{name:<8} {seconds:7.1f} s  {seconds / (unit or seconds):6.2f} times the first",
        flush=True,
    )
    return found, seconds


def usage():
    """CPU seconds and peak MB, on Linux. `ru_maxrss` would hold the peak of the worker's parent."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return np.array([time.process_time(), int(peak) / 1024])


def solved_alone(market):
    mn.solve(market, "builtin")
    before = usage()
    mn.solve(market, "builtin")
    return usage()[0] - before[0], usage()[1]


def on_cluster(name, market, one, whole, unit):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(2, threads_per_worker=1, dashboard_address=None, memory_limit=0) as cluster,
        Client(cluster) as client,
    ):
        alone = np.mean(list(client.run(solved_alone, one).values()), axis=0)
        before, calls = sum(client.run(usage).values())[0], []

        def progress(*_):
            calls.append(None)
            if name == "killed" and len(calls) == 17:
                os.kill(next(iter(client.run(os.getpid).values())), 9)

        found, _ = timed(
            name, lambda: mn.solve(market, "builtin", scheduler=client, progress=progress), unit
        )
        after = np.array(list(client.run(usage).values()))
    print(f"         {len(calls) / 12:.1f} solves of each scenario", end="")
    if name == "apart":
        print(f", CPU of {(after[:, 0].sum() - before) / 12 / alone[0]:.1f}", end="")
    print(f"; {after[:, 1].max():.0f} MB against {alone[1]:.0f}", end="")
    print(f"; prices within {np.abs(found.prices - whole.prices).max():.0e}" if whole else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=["whole", "averse", "apart", "killed", "piqp"])
    parser.add_argument("--market", default=ROOT.parent / "shared/markets/rts-gmlc-year")
    parser.add_argument("--hours", type=int, default=720)
    parser.add_argument("--patience", type=float, default=10, help="for PIQP, times `whole`")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mn.MisnashWarning)
    mn.solve(mn.Market.from_tables(months(given.market, 24, 2).tables()), "builtin")
    tree = months(given.market, given.hours)
    market, whole, unit = mn.Market.from_tables(tree.tables()), None, None
    for name in given.names:
        if name == "whole":
            whole, unit = timed(name, lambda: mn.solve(market, "builtin"), unit)
            built = pd.Series(whole.new_plant_capacity, market.plants)[list(COSTS)].round().tolist()
            print(f"         {len(whole.x):,} variables, {whole.iterations} steps, builds {built}")
        elif name == "averse":
            wary = market.with_columns(
                {("firms", "risk_aversion"): 0.5, ("settings", "risk_tail"): 0.25}
            )
            found, _ = timed(name, lambda wary=wary: mn.solve(wary, "builtin"), unit)
            print(f"         {found.iterations} steps, residual {found.residual:.0e}")
        elif name == "piqp":
            program = tree.program([Potential(case) for case in tree.cases], tree.chances)[0]
            run, limit = program.piqp_run(), given.patience * (unit or 0)
            if limit:
                print(f"PIQP starts now. An alarm ends this run after {limit:.0f} s.", flush=True)
            signal.setitimer(signal.ITIMER_REAL, limit)
            print(f"         {timed(name, run, unit)[0].status}")
            signal.setitimer(signal.ITIMER_REAL, 0)
        else:
            on_cluster(name, market, mn.Market.from_tables(tree.cases[0]), whole, unit)


if __name__ == "__main__":
    main()
