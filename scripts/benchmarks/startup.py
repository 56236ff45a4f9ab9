"""The start-up time of the command line, beside that of importing the libraries it rests on;
and first runs with an empty Numba cache, beside the same with a full one: of the README's Python
example, and of `misnash solve` on a market with periods.

    python scripts/benchmarks/startup.py [--repeats 7] [--cpu] [--only-cold] [--market FOLDER]

Each time is the least of several runs in fresh processes, after one that warms the caches.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from filelock import FileLock

ROOT = Path(__file__).resolve().parents[2]
MARKET = ROOT / "models" / "three-towns"
MISNASH = ["-m", "misnash_pyomo"]
LIBRARIES = "import pyomo.environ, scipy.sparse, pandas"

# What is timed, its peer, and the largest ratio aimed for.
COMPARISONS = [
    (["--help"], "import pyomo.environ", 1),
    (["solve", str(MARKET)], LIBRARIES, 2),
    (["solve", str(MARKET), "--solver", "builtin"], LIBRARIES, 2),
]


def children_cpu():
    return sum(os.times()[2:4])


def seconds(arguments, clock, **environment):
    began = clock()
    subprocess.run(
        [sys.executable, *arguments],
        check=True,
        capture_output=True,
        cwd=ROOT,
        env=os.environ | environment,
    )
    return clock() - began


def compare_cold_with_warm(repeats, clock):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    example = ["-c", next(block for block in blocks if "SolverFactory" in block)]
    with tempfile.TemporaryDirectory() as folder:

        def run(cache, when_to_compile=""):
            cache = str(Path(folder, cache))
            return seconds(example, clock, NUMBA_CACHE_DIR=cache, MISNASH_COMPILE=when_to_compile)

        filling = run("full", "always")
        runs = [(run(f"empty{count}"), run("full")) for count in range(repeats)]
    cold, warm = map(min, zip(*runs, strict=True))
    print(f"The README's example, with an empty cache: {cold:.2f} s")
    print(f"  With a full one: {warm:.2f} s. Ratio {cold / warm:.2f}, to be at most 3.")
    print(f"  Compiling every loop at once: {filling:.2f} s.")


def compare_first_solve(market, repeats, clock):
    """The first run leaves a process that compiles. The later ones wait for its lock."""
    command = [*MISNASH, "solve", str(market)]
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(command, clock, NUMBA_CACHE_DIR=cache, MISNASH_COMPILE="")
        began = time.perf_counter()
        for lock in Path(cache).rglob("compiling.lock"):
            with FileLock(lock):
                print(f"Compiling ended {time.perf_counter() - began:.1f} s after the first run.")
        later = min(seconds(command, clock, NUMBA_CACHE_DIR=cache) for _ in range(repeats))
    print(f"misnash solve {market.name}, with an empty cache: {first:.2f} s")
    print(f"  With a full one: {later:.2f} s. Ratio {first / later:.2f}, to be at most 3.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    parser.add_argument("--only-cold", action="store_true", help="skip the command line")
    parser.add_argument("--market", type=Path, default=ROOT.parent / "shared/markets/nem-2017-06")
    given = parser.parse_args()
    clock = children_cpu if given.cpu else time.perf_counter
    compare_cold_with_warm(given.repeats, clock)
    if given.market.exists():
        compare_first_solve(given.market.resolve(), given.repeats, clock)
    for arguments, peer_code, target in [] if given.only_cold else COMPARISONS:
        pair = [[*MISNASH, *arguments], ["-c", peer_code]]
        runs = [[seconds(command, clock) for command in pair] for _ in range(given.repeats + 1)]
        ours, peer = map(min, zip(*runs[1:], strict=True))
        print(f"misnash {' '.join(arguments).replace(str(MARKET), MARKET.name)}: {ours:.2f} s")
        print(f"  {peer_code}: {peer:.2f} s. Ratio {ours / peer:.2f}, to be at most {target}.")


if __name__ == "__main__":
    main()
