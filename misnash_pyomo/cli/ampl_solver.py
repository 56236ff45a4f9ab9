"""`misnash-ampl`: the solver as AMPL, JuMP and Pyomo call one, through `.nl` and `.sol` files."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from misnash_pyomo import __version__
from misnash_pyomo.cli.ampl_options import KEYWORDS, Options, read_options
from misnash_pyomo.cli.console import counted, print_note, print_table, print_text
from misnash_pyomo.support.errors import InputError, MisnashWarning, warn

if TYPE_CHECKING:
    from misnash_pyomo.formats.nl_reader import NlFile
    from misnash_pyomo.mcp.solution import Solution
    from misnash_pyomo.solvers.protocol import Settings

NAME = f"misnash-ampl {__version__}"
_USAGE = """\
usage: misnash-ampl [-s] STUB [-AMPL] [name=value ...]

Solves the problem in STUB.nl. With -AMPL or -s, it writes STUB.sol.
  -v  show the version
  -=  list the options
  -?  show this text"""
_WRITE, _SHOW_VALUES, _SHOW_DUALS, _QUIET = 1, 2, 4, 8
_NOT_SOLVED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("default", MisnashWarning)
        warnings.showwarning = lambda message, *_, **__: print_note(f"Warning: {message}")
        sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """The exit status. With -AMPL it is 0 whenever the `.sol` file holds the outcome."""
    flags = [word for word in arguments if word.startswith("-")]
    words = [word for word in arguments if not word.startswith("-")]
    is_called = any(flag.startswith("-AMPL") for flag in flags)
    try:
        for flag in flags:
            if flag in ("-v", "--version", "-?", "-h", "--help"):
                print_text(NAME if "v" in flag else _USAGE)
                return 0
            if flag == "-=":
                print_text("\n".join(f"{name:28}{text}" for name, text in KEYWORDS.items()))
                return 0
            if flag not in ("-s", "-e", "--") and not flag.startswith("-AMPL"):
                raise InputError(f"There is no flag {flag}.\n{_USAGE}")
        if not words:
            raise InputError(f"Name the .nl file to solve.\n{_USAGE}")
        options = read_options(words[1:], os.environ)
        wanted = _WRITE if is_called else int(options.wantsol) | ("-s" in flags)
        solved = _serve(_nl_path(words[0]), options, wanted)
    except InputError as error:
        print_note(f"Error: {error}")
        return _BAD_INPUT
    except MemoryError:
        print_note("Error: this needs more memory than the machine gives.")
        return _NOT_SOLVED
    except KeyboardInterrupt:
        print_note("Interrupted.")
        return _INTERRUPTED
    return 0 if solved or is_called else _NOT_SOLVED


def _nl_path(stub: str) -> Path:
    whole = Path(f"{stub}.nl")
    return Path(stub) if stub.endswith(".nl") and not whole.exists() else whole


def _serve(path: Path, options: Options, wanted: int) -> bool:
    from misnash_pyomo.formats.nl_reader import NlFile
    from misnash_pyomo.formats.text import write_texts
    from misnash_pyomo.solvers.ampl.sol_file import result_code, sol_text

    if options.version:
        print_text(NAME)
    file = NlFile(path)
    with ExitStack() as stack:
        solution = _solve(file, options.settings(_log(options, stack)))
    message = _message(solution, file.has_objective)
    values = solution.x[: len(file.variable_names)]
    duals = getattr(solution, "duals", None) if file.has_objective else None
    if wanted & _WRITE:
        code, rows = result_code(solution), len(file.row_names)
        text = sol_text(message, file.segments.options, code, values, rows, duals)
        write_texts({path.with_suffix(".sol"): [text]})
    if not wanted & _QUIET:
        print_text(message)
    if wanted & _SHOW_VALUES:
        print_table({"variable": file.variable_names, "value": values}, most_rows=len(values))
    if wanted & _SHOW_DUALS and duals is not None:
        print_table({"constraint": file.row_names, "dual": duals}, most_rows=len(duals))
    return solution.solved


def _log(options: Options, stack: ExitStack) -> Callable[[str], None] | None:
    if options.logfile is None:
        return (lambda text: print_text(text.removesuffix("\n"))) if options.output else None
    try:
        stream = stack.enter_context(options.logfile.open("w", encoding="utf-8"))
    except OSError as error:
        raise InputError(f"Cannot write {options.logfile}: {error.strerror}.") from error
    return lambda text: print(text, end="", file=stream)


def _solve(file: NlFile, settings: Settings) -> Solution:
    """Never with PATH, for which this program may be standing in under its very name."""
    from misnash_pyomo.mcp.solution import Status
    from misnash_pyomo.modeling.diagnostics import describe_failure
    from misnash_pyomo.solvers.mpec.scope import read_scope
    from misnash_pyomo.solvers.session import Session

    is_global = read_scope(settings.options)[0].is_global
    if file.why_not_square and not file.has_objective:
        warn(f"{file.why_not_square} Any point that meets its constraints counts as a solution.")
    if file.has_objective or file.why_not_square or is_global:
        return Session(file.program(), settings=settings).solve()
    settings = replace(settings, options={})
    solution = Session(problem := file.square(), "builtin", settings).solve()
    if solution.solved:
        return solution
    # Inequalities can pick one of several solutions, which a square method cannot aim for.
    was_stopped = solution.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
    left = settings.time_limit and settings.time_limit - solution.seconds
    if file.is_inequality.any() and not was_stopped and (left is None or left > 0):
        second = Session(file.program(), settings=replace(settings, time_limit=left)).solve()
        if second.solved:
            return second
    solution.message += f"\n{describe_failure(problem, solution.x)}"
    return solution


def _message(solution: Solution, has_objective: bool) -> str:
    outcome = "Solution found" if solution.solved else f"No solution: {solution.status}"
    lines = [f"{NAME}: {outcome}."]
    if has_objective and (proof := getattr(solution, "proof", "")):
        lines.append(proof)
    elif solution.solved and has_objective:
        kind, value = (getattr(solution, name) for name in ("stationarity", "objective"))
        lines.append(f"Objective {value:.12g}, at a point that is {kind}.")
    lines.append(f"{counted(solution.iterations, 'iteration')}, residual {solution.residual:.1e}.")
    return "\n".join([*lines, solution.message]).strip()
