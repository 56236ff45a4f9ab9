"""Writes a market or a model for GAMS, for AMPL, or as an `.nl` file."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from misnash_pyomo.formats.ampl_writer import ampl_files
from misnash_pyomo.formats.equation_bounds import keep_equations
from misnash_pyomo.formats.gams_writer import gams_files
from misnash_pyomo.formats.nl_writer import nl_files
from misnash_pyomo.formats.text import write_texts
from misnash_pyomo.markets.backends.ampl import AmplWriter
from misnash_pyomo.markets.backends.gams import GamsWriter
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.components.anticipation import anticipates
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.mcp.mpec import Mpec
from misnash_pyomo.mcp.problem import Problem
from misnash_pyomo.support.errors import InputError, warn

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel

Files = dict[Path, list[str]]


class Format(NamedTuple):
    market: Callable[[Equations, Path], Files]
    problem: Callable[[Problem | Mpec, Path], Files]


_FORMATS = {
    ".gms": Format(lambda market, path: GamsWriter(market).files(path), gams_files),
    ".mod": Format(lambda market, path: AmplWriter(market).files(path), ampl_files),
    ".nl": Format(lambda market, path: nl_files(MarketProblem(market), path), nl_files),
}


def export(source: Any, path: str | os.PathLike[str]) -> list[Path]:
    """Write a market or a model for GAMS, for AMPL, or as an `.nl` file.

    A market becomes indexed equations with tables of data. Any other model is written row by row,
    at its present numbers, and is left as it was.

    Args:
        source: A `Market`, a `Game`, a `Problem`, or a Pyomo model, which may be an MPEC.
        path: The main file. Its suffix chooses the format: `.gms` for GAMS, `.mod` for AMPL,
            or `.nl`. The files that go with it are written beside it.

    Returns:
        The files written, the main one first. All are replaced, or none.

    Raises:
        InputError: The suffix is unknown, or the model holds what the format cannot.

    Example:
        ```python
        import misnash_pyomo as mn

        for path in mn.export(mn.random_market(3, 4), "market.mod"):
            print(path)
        ```
    """
    path = Path(path)
    writers = format_of(path)
    if isinstance(source, Market):
        return write_texts(writers.market(_stated(source), path))
    return write_texts(writers.problem(problem_of(source), path))


def cournot_model(market: Market) -> "ConcreteModel":
    """The market's equilibrium conditions, as a Pyomo model of `Complementarity` pairs.

    Args:
        market: The market. Its `intercept` and `slope` become mutable Params.

    Example:
        ```python
        model = mn.cournot_model(mn.read_market("models/three-towns"))
        pyo.SolverFactory("misnash").solve(model)
        ```
    """
    from misnash_pyomo.markets.pyomo_models import build_model

    return build_model(_stated(market))


def _stated(market: Market) -> Equations:
    """With congestion anticipated, it takes a solve to find the firms' beliefs."""
    equations = solve(market).equations if anticipates(market.data) else Equations(market)
    for note in equations.model.notes:
        warn(note)
    return equations


def format_of(path: Path) -> Format:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"Cannot tell the format of {path}. End its name with .gms for GAMS, .mod for AMPL, "
            "or .nl."
        )
    return _FORMATS[path.suffix.lower()]


def problem_of(model: Any) -> Problem | Mpec:
    if isinstance(model, Problem | Mpec):
        return model
    if isinstance(model, str | os.PathLike):
        raise InputError("export takes a market or a model, not a path. Use read_market first.")
    from misnash_pyomo.modeling.any_model import compile_any
    from misnash_pyomo.modeling.compile.compiled import CompiledModel
    from misnash_pyomo.modeling.compile.statement import read_statement

    compiled = compile_any(read_statement(model))
    if not isinstance(compiled, CompiledModel):
        return compiled.problem
    # The plugin checks these bounds against its solution. A file has to carry them.
    lower, upper, matched = compiled.own_lower, compiled.own_upper, compiled.layout.matched
    held = matched[np.isfinite(lower[matched]) | np.isfinite(upper[matched])]
    return keep_equations(compiled.problem, held, lower[held], upper[held])
