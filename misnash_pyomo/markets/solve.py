"""Finds a market's Nash-Cournot equilibrium."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.markets.circling import without_circling
from misnash_pyomo.markets.components import isoelastic
from misnash_pyomo.markets.components.anticipation import anticipates
from misnash_pyomo.markets.components.registry import components
from misnash_pyomo.markets.declaration.tree import tree_of
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.system import System
from misnash_pyomo.mcp.solution import Solution, Status
from misnash_pyomo.modeling.diagnostics import headline
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.clock import deadline_after
from misnash_pyomo.support.errors import InputError, NotSolvedError, warn

if TYPE_CHECKING:
    from misnash_pyomo.markets.scenarios.apart import Apart
    from misnash_pyomo.support.workers import Workers


def solve(
    market: Market,
    solver: str = "auto",
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, float], None] | None = None,
    start: Equilibrium | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> Equilibrium:
    """The market's equilibrium. Raises `NotSolvedError` if none is found.

    Args:
        market: The market.
        solver: A solver's name, as `misnash solvers` lists them.
        time_limit: Seconds, checked at every iteration.
        options: Settings in the solver's own words.
        progress: Called with the iterations so far and the solver's present error.
        start: The equilibrium of a similar market, from which the solver sets out.
        workers: Solve the scenarios apart, in this many local processes.
        scheduler: Solve them apart on a Dask cluster: its address, or a `Client`.
        folder: Keeps each scenario that is solved apart, so that a run that was ended can go on.

    Example:
        ```python
        equilibrium = mn.solve(mn.read_market("models/three-towns"), time_limit=60)
        print(equilibrium.prices, equilibrium.profits)
        ```
    """
    if not isinstance(market, Market):
        raise InputError(
            f"solve takes a Market, not {type(market).__name__}. Read a folder with read_market, "
            'and solve a Pyomo model with SolverFactory("misnash").'
        )
    began = time.monotonic()
    if start is not None and not isinstance(start, Outcome):
        raise InputError(f"start must be an Equilibrium, not {type(start).__name__}.")
    settings = Settings(time_limit=time_limit, options=options or {}, progress=progress)
    warn_unless_unique(market)
    solving = _Solving(solver, settings)
    with ExitStack() as stack:
        if not (workers is None and scheduler is None and folder is None):
            from misnash_pyomo.support.workers import Workers

            pool = stack.enter_context(Workers(workers, scheduler))
            solving.set_apart(market, pool, None if folder is None else Path(folder))
        if anticipates(market.data):
            from misnash_pyomo.markets.congestion.settling import settle

            found = settle(market, solving.equilibrium, start, solving.deadline)
        else:
            found = solving.equilibrium(Equations(market), start)
    if not market.clearing.sees_lines and market.count("lines"):
        from misnash_pyomo.markets.redispatch import redispatched

        found = replace(found, redispatch=redispatched(found, solving.point))
    return replace(found, iterations=solving.iterations, seconds=time.monotonic() - began)


class _Solving:
    """Solves one system after another, within one time limit."""

    def __init__(self, solver: str, settings: Settings) -> None:
        self._solver, self._settings = solver, settings
        self.deadline, self._is_first = deadline_after(settings.time_limit), True
        self._apart: Apart | None = None
        self.iterations = 0

    def set_apart(self, market: Market, workers: Workers, folder: Path | None) -> None:
        from misnash_pyomo.markets.scenarios.apart import Apart

        if not market.scenarios:
            raise InputError("Workers solve scenarios apart, and this market has none.")
        if (tree := tree_of(market.data)).nodes.size > len(tree.time):
            raise InputError(
                "These scenarios cannot be solved apart: they share the periods before they "
                "branch. Solve the market whole, without workers or a scheduler."
            )
        solver, settings = self._solver, replace(self._settings, progress=None)

        def solved(equations: Equations, start: Outcome | None) -> tuple[Floats, int]:
            own = _Solving(solver, settings)
            return own.point(equations, start), own.iterations

        self._apart = Apart(workers, solved, folder, self._heard)

    def _heard(self, iterations: int, error: float) -> None:
        self.iterations += iterations
        if self._settings.progress:
            self._settings.progress(self.iterations, error)
        if time.monotonic() > self.deadline:
            raise NotSolvedError(
                "Not solved: the time limit came while scenarios were solved apart."
            )

    def equilibrium(self, equations: Equations, start: Outcome | None) -> Equilibrium:
        began, before = time.monotonic(), self.iterations
        if self._apart:
            start = Outcome(equations=equations, x=self._apart.near_equilibrium(equations, start))
        elif "tail_weight" in equations.model:
            from misnash_pyomo.markets.scenarios.tails import near_equilibrium

            start = Outcome(equations=equations, x=near_equilibrium(equations, start, self.point))
        solution = self._solution(equations, start)
        return Equilibrium(
            equations=equations,
            x=solution.x,
            residual=solution.residual,
            solver=solution.solver,
            iterations=self.iterations - before,
            seconds=time.monotonic() - began,
        )

    def point(self, equations: Equations, start: Outcome | None = None) -> Floats:
        return self._solution(equations, start).x

    def _solution(self, equations: Equations, start: Outcome | None) -> Solution:
        """The solution, or an error that says in the market's own words why there is none."""
        settings, model = self._settings, equations.model
        if settings.time_limit is not None and not self._is_first:
            settings = replace(settings, time_limit=max(self.deadline - time.monotonic(), 1e-3))
        self._is_first = False
        if model.time:
            from misnash_pyomo.markets.feasibility.explanation import watching

            watch = watching(model, equations.size, self._solver, settings.progress, self.deadline)
            settings = replace(settings, progress=watch)
        system = System(equations, self._solver, settings)
        first = None if start is None else equations.start_near(start.equations, start.x)
        try:
            solution = _checked(system, first)
        except NotSolvedError as error:
            from misnash_pyomo.markets.feasibility.explanation import explained

            raise explained(error, model, equations.split) from None
        self.iterations += solution.iterations
        x = without_circling(equations, system.problem, solution.x)
        if x is solution.x or (residual := system.problem.residual(x)) > settings.tolerance:
            return solution
        return replace(solution, x=x, residual=residual)


def _checked(system: System, first: Floats | None) -> Solution:
    """Far out on an isoelastic curve, the rows can hold where nothing is in equilibrium."""
    equations, market = system.equations, system.equations.market
    data, points = market.data, equations.points
    if not points.isoelastic.any():
        return system.solve(first)
    inelastic = isoelastic.too_inelastic(data, points)
    if inelastic and isoelastic.has_costly_supply(equations.model):
        raise NotSolvedError(f"The market has no equilibrium. {inelastic}")
    try:
        solution = system.solve(first)
    except NotSolvedError as error:
        if cause := inelastic or isoelastic.unbounded_supply(data):
            raise NotSolvedError(f"{headline(error.solution)}\n{cause}", error.solution) from None
        raise
    outcome = Outcome(equations=equations, x=solution.x)
    cause = isoelastic.far_out(data, points, outcome.value("total_sales"))
    if market.clearing.firms_sell:
        # Among price takers alone the mark-up is one 0, without the axis of the firms.
        markups = np.broadcast_to(outcome.value("markup"), outcome.value("position").shape)
        prices = outcome.value("inverse_demand")
        cause = cause or isoelastic.dumping(data, points, markups.max(axis=-2), prices)
    if cause:
        refused = replace(solution, status=Status.INACCURATE)
        raise NotSolvedError(f"No equilibrium was found. {inelastic or cause}", refused)
    return solution


def warn_unless_unique(market: Market) -> None:
    """Warn of what the components find doubtful, such as curves for which no proof holds."""
    for component in components(market.data):
        for caution in component.cautions(market.data):
            warn(caution)
