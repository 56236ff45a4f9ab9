"""An imported network as a Cournot pool, beside PyPSA optimising its competitive case with HiGHS.

    python scripts/benchmarks/pypsa_network.py NETWORK [--firms 8] [--repeats 2]

Each side's time runs from its network or market in memory to its results, and is the best of the
repeats. It also checks that price takers buy the loads, at the cost that PyPSA finds.
"""

import argparse
import time

import numpy as np

import misnash_pyomo as mn
from misnash_pyomo.importers.pypsa.network import quiet_pypsa

SIZES = {"generators": "p_nom", "storage_units": "p_nom", "links": "p_nom", "stores": "e_nom",
         "lines": "s_nom", "transformers": "s_nom"}  # fmt: skip


def timed(job):
    """The result, with the seconds on the clock and those of CPU."""
    began = np.array([time.perf_counter(), time.process_time()])
    return job(), np.array([time.perf_counter(), time.process_time()]) - began


def shown(seconds):
    return "{:.2f} s ({:.2f} s of CPU)".format(*seconds)


def spared_capital_cost(network, kind, size):
    """PyPSA's objective counts capital costs from p_nom, and a market from p_nom_min."""
    parts = getattr(network, kind).query(f"{size}_extendable")
    return parts.capital_cost @ (parts[size] - parts[f"{size}_min"]) / (len(network.scenarios) or 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network")
    parser.add_argument("--firms", type=int, default=8, help="at most one for each generator")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    ours, theirs, highs = [], [], []
    with quiet_pypsa() as pypsa:
        original = pypsa.Network(options.network)
        names = original.generators.index.unique("name")
        market, seconds = timed(
            lambda: mn.import_pypsa(
                original, firms=min(options.firms, len(names) - 1), calibrate=True
            )
        )
        print(f"{market}, imported and calibrated in {shown(seconds)}")
        mn.solve(market, "builtin")  # This loads the compiled loops.
        for _ in range(options.repeats):
            network = original.copy()
            status, seconds = timed(
                lambda n=network: n.optimize(log_to_console=False, progress=False)
            )
            assert status == ("ok", "optimal"), status
            theirs.append(seconds)
            highs.append(network.model.solver_model.getRunTime())
            cournot, seconds = timed(lambda: mn.solve(market, "builtin"))
            ours.append(seconds)
    ours, theirs = np.min(ours, axis=0), np.min(theirs, axis=0)
    print(f"PyPSA, competitive: {shown(theirs)}, of which {min(highs):.2f} s in HiGHS")
    print(f"Cournot pool: {shown(ours)}, residual {cournot.residual:.1e}")
    print("PyPSA's time over ours: {:.1f} ({:.1f} in CPU)".format(*theirs / ours))

    takers, seconds = timed(
        lambda: mn.solve(market.with_columns({("firms", "conduct"): 0}), "builtin")
    )
    load = np.nan_to_num(mn.import_pypsa(original).column("nodes", "reference_quantity"))
    gap = np.abs(takers.flat.demand - load)[load > 0] / load[load > 0]
    cost = takers.payments["costs"]
    print(
        f"Price takers: {shown(seconds)}. Sales differ from a load by at most {gap.max():.1e} of it"
    )
    print(f"Cost {cost:,.2f}, PyPSA's {network.objective:,.2f}: {cost / network.objective - 1:.1e}")
    if spared := sum(spared_capital_cost(network, *size) for size in SIZES.items()):
        gap = cost / (network.objective + spared) - 1
        print(f"With {spared:,.2f} for the existing capacity that PyPSA takes off: {gap:.1e}")


if __name__ == "__main__":
    main()
