"""Regenerates the numerical section of Jiang, Shanbhag and Meyn's paper, beside its values.

    python scripts/paper.py [--quick] [--seeds 3] [--solver path] [--out results/paper]

Finished parts are kept in the output folder, so a second call does only what is missing.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import paper_experiments
from paper_report import SYMBOLS, Results, draw_figure, draw_rates, report
from paper_values import TABLE_I, TABLE_II, TABLE_IIIA, TABLE_IIIB

import misnash_pyomo as mn
from misnash_pyomo.cli.console import print_note, print_text, progress
from misnash_pyomo.learning.storage.state import digest
from misnash_pyomo.support.checks import number, whole_number
from misnash_pyomo.support.files import replacing
from misnash_pyomo.support.workers import run_jobs
from misnash_pyomo.tables.writer import write_csv

STEPS, SLOPE_STEPS, RATE_STEPS = 10_000, 50_000, 100_000
# Firms, nodes and the exponent σ, with fewer than (3σ−1)/(σ−1) firms.
CURVED = [(5, 3, 1.5), (4, 3, 2.0), (3, 3, 3.0)]
RATE_RUNS = 20  # For each seed: a mean square needs many runs, and these are cheap.
SEEDS = 3
QUICK_SEEDS, QUICK_DIVISOR, QUICK_RATE_RUNS = 2, 50, 5


class Part(NamedTuple):
    """One seed of one row: a function of paper_experiments, and its arguments."""

    table: str
    row: Any
    experiment: str
    arguments: dict[str, Any]


def parts_of_seed(seed: int, noise: float, solver: str, quick: bool) -> Iterator[Part]:
    def part(table: str, row: Any, experiment: str, steps: int = STEPS, **own: Any) -> Part:
        # Each size has its own market and noise. The rows of Table III share theirs.
        size = 100 * own.get("firms", 0) + own.get("nodes", 0)
        shared = {"seed": 10_000 * seed + size, "noise": noise, "solver": solver}
        steps //= QUICK_DIVISOR if quick else 1
        return Part(table, row, experiment, {**shared, "steps": steps, **own})

    for size in TABLE_I:
        yield part("I", size, "gradient", firms=size[0], nodes=size[1])
    for unknown, steps in ("intercept", STEPS), ("slope", SLOPE_STEPS):
        for table, length, sizes in ("II", steps, TABLE_II[unknown]), ("nonlinear", STEPS, CURVED):
            for size in sizes:
                market = dict(zip(("firms", "nodes", "exponent"), (*size, 1.0), strict=False))
                yield part(table, (unknown, size), "fixed_point", length, unknown=unknown, **market)
    for bound in TABLE_IIIA:
        yield part("IIIa", bound, "comparison", bound=bound)
    for divisor in TABLE_IIIB:
        yield part("IIIb", divisor, "comparison", bound=min(TABLE_IIIA), noise=1 / divisor)
    yield part("rate", "harmonic", "rate", RATE_STEPS, runs=QUICK_RATE_RUNS if quick else RATE_RUNS)


def run_part(experiments: Any, parts: list[Part], index: int) -> dict[str, Any]:
    began, part = time.process_time(), parts[index]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mn.MisnashWarning)
        result = getattr(experiments, part.experiment)(**part.arguments)
    warned = sorted({str(warning.message) for warning in caught})
    return result | {"warnings": warned, "seconds": time.process_time() - began}


def run_parts(parts: list[Part], folder: Path, workers: int | None, scheduler: Any) -> list[Any]:
    """Each part's result. Its file is named after all that decides it, the code included."""
    sources = [Path(paper_experiments.__file__), *sorted(Path(mn.__file__).parent.rglob("*.py"))]
    code = digest([source.read_text(encoding="utf-8") for source in sources])
    paths = [folder / f"{p.experiment}-{digest([code, p.arguments])[:20]}.json" for p in parts]
    missing = list({path: index for index, path in enumerate(paths) if not path.exists()}.values())
    # A cluster's workers have the package, but not these scripts.
    cloudpickle.register_pickle_by_value(paper_experiments)
    jobs = run_jobs(partial(run_part, paper_experiments, parts), missing, workers, scheduler)
    with progress("Runs", len(missing)) as update, closing(jobs):
        for count, (index, result) in enumerate(jobs, 1):
            with replacing() as draft:
                text = json.dumps({"arguments": parts[index].arguments, **result})
                draft(paths[index]).write_text(text, encoding="utf-8")
            update(count)
    return [read_part(path) for path in paths]


def read_part(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise mn.InputError(f"Cannot read {path} ({error}). Delete it to run it again.") from None


def write_report(out: Path, parts: list[Part], outcomes: list[Any], heading: str) -> str:
    results: Results = {}
    cells = []
    for part, outcome in zip(parts, outcomes, strict=True):
        results.setdefault(part.table, {}).setdefault(part.row, []).append(outcome)
        scalars = {name: value for name, value in outcome.items() if isinstance(value, float)}
        cells += [(part.table, str(part.row), part.arguments["seed"], *x) for x in scalars.items()]
    text = f"{heading} {report(results)}"
    with replacing() as draft:
        draft(out / "tables.md").write_text(text, encoding="utf-8")
        columns = map(list, zip(*cells, strict=True))
        headings = ("table", "row", "seed", "quantity", "value")
        write_csv(draft(out / "results.csv"), dict(zip(headings, columns, strict=True)))
        for figure, unknown in enumerate(SYMBOLS, 1):
            draw_figure(draft(out / f"paper-figure-{figure}.png"), results, unknown)
        draw_rates(draft(out / "paper-rates.png"), results)
    return text


def regenerate(given: argparse.Namespace) -> None:
    default = QUICK_SEEDS if given.quick else SEEDS
    seeds = whole_number("--seeds", default if given.seeds is None else given.seeds, 1)
    noise = number("--noise", given.noise, 0, above=True)
    parts = [
        p for seed in range(seeds) for p in parts_of_seed(seed, noise, given.solver, given.quick)
    ]
    outcomes = run_parts(parts, given.out / "parts", given.workers, given.scheduler)

    solvers = ", ".join(sorted({outcome["solver"] for outcome in outcomes if "solver" in outcome}))
    seconds = sum(outcome["seconds"] for outcome in outcomes) / seeds
    heading = f"Seeds: {seeds}. Noise: {noise:g}. Solver: {solvers}. CPU per seed: {seconds:.0f} s."
    if given.quick:
        heading += (
            f" Quick mode takes 1/{QUICK_DIVISOR} of the paper's steps, so the errors are larger "
            "than the paper's and the checks need not be met."
        )
    print_text(write_report(given.out, parts, outcomes, heading))
    warned = Counter(p.table for p, o in zip(parts, outcomes, strict=True) if o["warnings"])
    for table, count in warned.items():
        print_note(f"Table {table}: {count} runs gave warnings; see {given.out / 'parts'}.")
    print_note(f"Wrote the tables and figures to {given.out}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--quick", action="store_true", help=f"take 1/{QUICK_DIVISOR} of the steps")
    add("--seeds", type=int, help=f"seeds per row ({SEEDS}; {QUICK_SEEDS} in quick mode)")
    add("--solver", default="builtin", help="builtin (default), path, or any other solver's name")
    add("--noise", type=float, default=0.5, help="the noise's reach, except in Table IIIb (0.5)")
    add("--out", type=Path, default=Path("results/paper"), help="the folder (results/paper)")
    add("--workers", type=int, help="local processes (one per core)")
    add("--scheduler", help="the address of a Dask scheduler")
    try:
        regenerate(parser.parse_args())
    except (mn.InputError, mn.NotSolvedError) as error:
        print_note(f"Error: {error}")
        sys.exit(2 if isinstance(error, mn.InputError) else 1)
    except KeyboardInterrupt:
        print_note("Interrupted. The finished parts are kept.")
        sys.exit(130)


if __name__ == "__main__":
    main()
