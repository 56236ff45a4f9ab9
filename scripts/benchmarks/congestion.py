"""Times anticipated congestion and the check of best replies on a month of RTS-GMLC.

    python scripts/benchmarks/congestion.py [--months 1 7] [--limits 1 0.7] [--check-only]

Times are elapsed, and are given as multiples of the solve with congestion given.
"""

import argparse
import time
import warnings
from pathlib import Path

import misnash_pyomo as mn
from misnash_pyomo.studies.deviations.check import check_deviations

YEAR = Path(__file__).resolve().parents[3] / "shared/markets/rts-gmlc-year"


def timed(work, *arguments):
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def measure(market, anticipate):
    given, plain = min((timed(mn.solve, market) for _ in range(2)), key=lambda run: run[1])
    checked, checking = timed(check_deviations, given)
    figures = [
        f"{(given.value('shadow_price') > 1e-4).any(axis=1).mean():.0%}",
        f"{plain:.2f}",
        f"{checking / plain:.1f}",
        f"{checked.exhaustive.sum()} of {len(checked.gains)}",
    ]
    if anticipate:
        anticipating = market.with_columns({("settings", "congestion"): "anticipated"})
        found, settling = timed(mn.solve, anticipating)
        settled = 1 - len(found.unsettled_periods) / len(market.periods)
        figures += [f"{settling / plain:.0f}", f"{settled:.1%}"]
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--months", type=int, nargs="+", default=[1, 7])
    parser.add_argument("--limits", type=float, nargs="+", default=[1, 0.7])
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--check-only", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mn.MisnashWarning)
    year = mn.read_market(YEAR)
    check_deviations(mn.solve(year.between("2020-01-01", "2020-01-02")))  # Loads what is needed.
    print("month | limits | congested | solve, s | check | exhaustive | anticipated | settled")
    for month in given.months:
        market = year.between(f"2020-{month:02}-01", f"2020-{month:02}-{given.days:02}")
        for share in given.limits:
            tighter = market.with_columns({("lines", "limit"): share * market.lines.limit})
            print(
                month,
                f"{share:.0%}",
                *measure(tighter, not given.check_only),
                sep=" | ",
                flush=True,
            )


if __name__ == "__main__":
    main()
