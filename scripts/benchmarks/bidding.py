"""Prints how the two searches fare on strategic bidding, beside SCIP on a model rewritten by hand.

The problems and that peer are in `shared/reference/bidding.py`, beside the checkout. Our times
include compiling the model.

    python scripts/benchmarks/bidding.py [--seeds FIRST LAST]
"""

import argparse
import runpy
import time
from pathlib import Path

import pyomo.environ as pyo

import misnash_pyomo  # noqa: F401  (registers the solver)

REFERENCE = Path(__file__).resolve().parents[3] / "shared/reference/bidding.py"
CLOSE = 1e-4
METHODS = ("by hand", "global", "local")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 19), metavar=("FIRST", "LAST"))
    first, last = parser.parse_args().seeds
    reference = runpy.run_path(str(REFERENCE))

    def solve(method: str, seed: int) -> tuple[float, bool, float]:
        """The profit, whether it was proved, and the CPU seconds."""
        model, began = reference["instance"](seed), time.process_time()
        if method == "by hand":
            try:
                found = reference["optimum"](seed)
            except AssertionError:  # SCIP's point missed the pairs by enough to change the profit.
                found = {"profit": 0.0, "status": "inexact"}
            return found["profit"], found["status"] == "optimal", time.process_time() - began
        results = pyo.SolverFactory("misnash").solve(model, options={"search": method})
        is_proved = results.solver.termination_condition == "globallyOptimal"
        return model.profit(), is_proved, time.process_time() - began

    for method in METHODS:  # Loads the libraries.
        solve(method, 0)
    totals = {method: [0, 0, 0.0] for method in METHODS}
    for seed in range(first, last + 1):
        found = {method: solve(method, seed) for method in METHODS}
        best = max(profit for profit, _, _ in found.values())
        for method, (profit, is_proved, seconds) in found.items():
            for k, count in enumerate((profit >= best * (1 - CLOSE), is_proved, seconds)):
                totals[method][k] += count
        cells = (
            f"{name} {profit:10.3f} {used:5.2f} s" for name, (profit, _, used) in found.items()
        )
        print(f"{seed:3}", *cells, sep="   ", flush=True)
    print("\n| Search | Optimum reached | Proved | CPU seconds | Ratio |\n|---|---|---|---|---|")
    for method, (reached, proved, seconds) in totals.items():
        ratio = seconds / totals["by hand"][2]
        print(f"| {method} | {reached} | {proved} | {seconds:.1f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
