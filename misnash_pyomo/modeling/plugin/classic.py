"""The solver behind `SolverFactory("misnash")`."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, TextIO

from pyomo.common.collections import ComponentMap
from pyomo.opt import OptSolver, SolverResults

import misnash_pyomo
from misnash_pyomo.modeling.answer import attach, load, to_results
from misnash_pyomo.modeling.plugin.options import is_available, log_to, read_options
from misnash_pyomo.modeling.plugin.routes import ModelSolver
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.gc_pause import collection_paused

# Pyomo's callers pass these to every solver. They concern files, or what always happens here.
_WITHOUT_EFFECT = (
    "keepfiles",
    "symbolic_solver_labels",
    "file_determinism",
    "warmstart",
    "suffixes",
    "solver_io",
    "io_options",
)


class MisnashSolver(OptSolver):
    """Keeps the model that it solved last in compiled form, and reuses that where it can."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": "misnash", **keywords})
        self.set_options({"solver": keywords.get("executable") or keywords.get("solver")})
        self.reset()

    def reset(self) -> None:
        """Forget the compiled model."""
        self._solver = ModelSolver()

    def available(self, exception_flag: bool = False) -> bool:
        return is_available(self.options.get("solver"), exception_flag)

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in misnash_pyomo.__version__.split(".")[:3])

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        logfile: str | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> SolverResults:
        """Solve a model or a `Game` from its present values. Failure is told in the results.

        Args:
            model: A Pyomo model, one of its blocks, or a `Game`.
            tee: Whether to print the log.
            options: Laid over `solver.options`. `solver`, `tolerance`, `time_limit` and
                `iteration_limit` work everywhere, and `{"search": "global"}` asks for a proved
                optimum; others go to the solver that runs.
            options_string: More options, as `"name=value name=value"`.
            timelimit: Seconds for the whole solve.
            load_solutions: Whether to put a solution into the model.
            logfile: A file to write the log to.
            report_timing: Whether to print the seconds for compiling and for solving.
            **others: Keywords that Pyomo passes to every solver, which have no effect here.

        Example:
            ```python
            results = pyo.SolverFactory("misnash").solve(model, timelimit=60)
            pyo.assert_optimal_termination(results)
            ```
        """
        if unknown := sorted(set(others) - set(_WITHOUT_EFFECT)):
            raise InputError(
                f"solve() has no keyword {unknown[0]!r}. Solver options go in options."
            )
        chosen = dict(self.options)
        for given in (options or {}, options_string):
            chosen |= _parsed(given) if isinstance(given, str) else given
        name, settings = read_options(chosen, timelimit)
        with ExitStack() as stack:
            streams = [sys.stdout] if tee else []
            if logfile is not None:
                streams.append(stack.enter_context(_open_log(logfile)))
            report = self._solver.solve(model, name, replace(settings, log=log_to(streams)))
        for warning in report.answer.warnings:
            warn(warning)
        with collection_paused():
            seconds = report.compile_seconds + report.solve_seconds
            results = to_results(report.answer, report.statement, seconds)
            results.problem.number_of_variables = report.variable_count
            if load_solutions:
                load(report.answer, results, report.statement.model)
            else:
                attach(report.answer, results)
        if report_timing:
            print(f"      {report.compile_seconds:6.2f} seconds required to compile")
            print(f"      {report.solve_seconds:6.2f} seconds required for solver")
        return results

    def sensitivity(self, parameter: Any) -> ComponentMap:
        """Each variable's derivative at the last solution.

        Args:
            parameter: One member of a Param with `mutable=True`, or a fixed variable.

        Example:
            ```python
            solver.solve(model)
            print(solver.sensitivity(model.tax)[model.price])
            ```
        """
        return self._solver.sensitivity(parameter)


def _parsed(options: str) -> dict[str, Any]:
    """As Pyomo reads `"name=value name=value"`."""
    blank = OptSolver(type="misnash")
    blank.set_options(options)
    return dict(blank.options)


def _open_log(path: str) -> TextIO:
    try:
        return open(path, "w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
