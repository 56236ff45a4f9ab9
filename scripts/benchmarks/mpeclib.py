"""Prints how many models of MPECLib the local search solves.

FOLDER is `MPECLib/scalar_models` in a copy of the repository GAMS-dev/gamsworld. No GAMS is needed.
The collection lists no optima, so a model counts if it ends as solved at a point that
`tests/macmpec.py`, which shares nothing with the package, finds feasible.

    python scripts/benchmarks/mpeclib.py FOLDER [--limit SECONDS] [--only PATTERN ...]
"""

import argparse
import ast
import logging
import re
import statistics
import sys
import time
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import misnash_pyomo  # noqa: F401  (registers the solver)

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests import macmpec

MOST_VARIABLES = 2000
SIGNS = {"Positive": (0, None), "Negative": (None, 0), "": (None, None)}
LIMITS = {"E": (0, 0), "G": (0, None), "L": (None, 0)}
ATTRIBUTES = {"lo": [1], "up": [2], "l": [3], "fx": [1, 2, 3], "m": []}
OPERATORS = {ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}


def read(file: Path) -> dict[str, Any] | None:
    """A scalar GAMS model, in the form of `tests/macmpec.py`. None if it is too large."""
    text = " ".join(line for line in file.read_text().splitlines() if line[:1] not in "*$")
    variables: dict[str, list[Any]] = {}
    for sign, names in re.findall(r"(Positive|Negative|) ?Variables([^;]*);", text):
        for name in re.findall(r"\w+", names):
            variables[name] = [name, *SIGNS[sign], 0]
    if len(variables) >= MOST_VARIABLES:
        return None
    for name, attribute, level in re.findall(r"\b(x\d+|objvar)\.(\w+) *=([^;]*);", text):
        for place in ATTRIBUTES[attribute]:
            variables[name][place] = float(level)
    nodes: list[list[Any]] = [["v", k] for k in range(len(variables))]
    places = {name: k for k, name in enumerate(variables)}

    def node(*parts: Any) -> int:
        nodes.append(list(parts))
        return len(nodes) - 1

    def build(tree: ast.expr) -> int:
        match tree:
            case ast.Name(name):
                return places[name]
            case ast.Constant(number):
                return node("c", number)
            case ast.UnaryOp(sign, part):
                return node("*", node("c", -1 if isinstance(sign, ast.USub) else 1), build(part))
            case ast.BinOp(left, ast.Add(), right):
                return node("+", build(left), build(right))
            case ast.BinOp(left, ast.Sub(), right):
                return node("+", build(left), build(ast.UnaryOp(ast.USub(), right)))
            case ast.BinOp(left, operator, right):
                return node(OPERATORS[type(operator)], build(left), build(right))
            case ast.Call(ast.Name("sqr"), [base]):
                return node("^", build(base), node("c", 2))
            case ast.Call(ast.Name("POWER"), [base, exponent]):
                return node("^", build(base), build(exponent))
        raise ValueError(f"{file.name} has {ast.unparse(tree)}")

    partners = dict(re.findall(r"(e\d+)\.(\w+)", text[text.index("Model m") :].split(";")[0]))
    pairs, constraints = [], []
    for name, left, kind, right in re.findall(r"\b(e\d+)\.\.([^=]*)=(\w)=([^;]*);", text):
        row = build(ast.parse(f"({left}) - ({right})", mode="eval").body)
        if name not in partners:
            constraints.append([LIMITS[kind][0], row, LIMITS[kind][1]])
            continue
        _, low, high, _ = variables[partners[name]]
        if low is None or low != high:  # A fixed variable drops its row.
            pairs.append([places[partners[name]], low, high, row])
    parts = {"variables": list(variables.values()), "nodes": nodes, "pairs": pairs}
    return parts | {"constraints": constraints, "objective": [1, places["objvar"]]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each solve")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns of models' names")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    sys.setrecursionlimit(20_000)  # A long sum is a deep tree.
    times, failed = [], []
    for file in sorted(arguments.folder.glob("*.gms")):
        is_chosen = any(fnmatch(file.stem, pattern) for pattern in arguments.only)
        if not is_chosen or (instance := read(file)) is None:
            continue
        model, began = macmpec.pyomo_model(instance), time.process_time()
        results = pyo.SolverFactory("misnash").solve(model, timelimit=arguments.limit)
        times.append(time.process_time() - began)
        objective, violation = macmpec.assess(instance, [x.value for x in model.x.values()])
        if not (pyo.check_optimal_termination(results) and violation <= macmpec.FEASIBLE):
            failed.append(file.stem)
        outcome = f"{results.solver.termination_condition!s:<15} {objective:<14.8g} {violation:.0e}"
        print(f"{file.stem:<18} {outcome} {times[-1]:6.2f} s CPU", flush=True)
    print(f"\nSolved {len(times) - len(failed)} of {len(times)}. Not solved: {', '.join(failed)}")
    print(f"CPU seconds: median {statistics.median(times):.2f}, total {sum(times):.0f}")


if __name__ == "__main__":
    main()
