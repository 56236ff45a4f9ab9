"""Solves an `.nl` file, and reports on it by name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli.console import counted, print_table, print_text
from misnash_pyomo.cli.report import Report, run_summary, solved_line
from misnash_pyomo.formats.nl_reader import NlFile, read_nl
from misnash_pyomo.mcp.mpec import Mpec, MpecSolution
from misnash_pyomo.modeling.diagnostics import headline, not_solved
from misnash_pyomo.solvers.mpec.scope import read_scope
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.errors import NotSolvedError


def solve_problem(path: Path, solver: str, settings: Mapping[str, Any]) -> Report:
    """A global search that a limit ended is reported too, with its best point and its status."""
    scope, options = read_scope(settings.get("options", {}))
    problem = NlFile(path).program() if scope.is_global else read_nl(path)
    chosen = settings if scope.is_global else {**settings, "options": options}
    solution = Session(problem, solver, Settings(**chosen)).solve()
    if isinstance(solution, MpecSolution):
        if not (solution.solved or solution.is_best_so_far):
            raise NotSolvedError(f"{headline(solution)} {solution.proof}".strip(), solution)
    elif not solution.solved:
        assert not isinstance(problem, Mpec)
        raise not_solved(problem, solution)
    x, values = solution.x, problem.evaluate(solution.x)
    table: dict[str, Any] = {
        "variable": problem.variable_names,
        "value": x,
        "lower": problem.lower,
        "upper": problem.upper,
    }
    tables: dict[str, Mapping[str, Any]] = {"variables": table}
    optimum: dict[str, Any] = {}
    if isinstance(problem, Mpec):
        assert isinstance(solution, MpecSolution)
        kind = solution.stationarity and str(solution.stationarity)
        optimum = {"objective": solution.objective, "stationarity": kind}
        standing = (
            solution.proof or f"Objective {solution.objective:.8g}, at a point that is {kind}."
        )
        if solution.bound is not None:
            optimum |= {"bound": solution.bound, "gap": solution.gap}
            optimum["globally_optimal"] = solution.is_best
        tables["rows"] = {
            "row": problem.row_names[:-1],
            "value": values[:-1],
            "lower": problem.row_lower,
            "upper": problem.row_upper,
            "dual": np.full(problem.row_count, np.nan)
            if solution.duals is None
            else solution.duals,
        }
    else:
        table |= {"row": problem.row_names, "row_value": values}

    def show() -> None:
        print_text(f"{path}: {counted(problem.size, 'variable')}\n")
        print_table(table)
        if optimum:
            print_text(standing)
        if solution.solved:
            print_text(solved_line(solution))

    named = dict(zip(problem.variable_names, x.tolist(), strict=True))
    summary = {**run_summary(solution.status, solution), **optimum, "variables": named}
    return Report(summary, tables, show)
