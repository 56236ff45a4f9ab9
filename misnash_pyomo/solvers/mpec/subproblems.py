"""Runs Ipopt on the relaxations and the branches of an MPEC, within one budget."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from math import inf
from typing import Any

import numpy as np

from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.programs import Derivatives, build_program
from misnash_pyomo.solvers.program import MOST_ITERATIONS, PRECISE, STAY_NEAR, Minimum
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.support.arrays import Floats

Options = Mapping[str, Any]

# These programs often have no interior, or dependent rows. Unless the linear systems are always
# regularised, the multipliers then grow without bound, and one factorisation may take minutes.
_DEGENERATE = {"perturb_always_cd": "yes", "mumps_pivtolmax": 1e-3}
# Ipopt's options, by how a run starts and how exactly it ends.
ROUGH: Options = _DEGENERATE | {"tol": 1e-7, "max_iter": 300, "mu_strategy": "adaptive"}
BRIEF: Options = {**ROUGH, "max_iter": 100}
# From a start close to many bounds, an interior method takes hundreds of short steps.
CENTRED: Options = {**ROUGH, "bound_push": 1.0, "bound_frac": 0.25}
EXACT: Options = PRECISE | {
    **_DEGENERATE,
    "max_iter": 300,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 1e-11,
}
EXACT_NEARBY: Options = PRECISE | {
    **_DEGENERATE,
    **STAY_NEAR,
    "max_iter": 100,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM: Options = {
    **ROUGH,
    **{f"warm_start_{push}": 1e-8 for push in _PUSHES},
    "warm_start_init_point": "yes",
    "mu_strategy": "monotone",
}
_WARM_BARRIER = 1e-4
GRACE = 1.0  # Seconds for finishing and checking a point that came at the deadline.
_LARGEST_MULTIPLIER = 1e10  # Larger ones make a worse start than none.


class LimitReached(Exception):
    """The user's time or iterations have run out."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Subproblems:
    """Each method returns where Ipopt stopped, with the objective as `lifted` minimises it.

    A start that is a `Minimum` of the same kind of subproblem lends its multipliers too.
    """

    def __init__(
        self, lifted: Lifted, derivatives: Derivatives, settings: Settings, deadline: float
    ) -> None:
        self._lifted, self._settings, self.deadline = lifted, settings, deadline
        self._program = cache(partial(build_program, lifted, derivatives, log=settings.log))
        self.iterations, self._most_iterations = 0, settings.iteration_limit or MOST_ITERATIONS
        # An estimate of the seconds spent, from counts alone, so that results repeat exactly.
        self.work = 0.0
        self._iteration_work = (
            5e-4 + 2e-6 * len(lifted.lower) + 2e-7 * lifted.mpec.matrix.nnz
        ) + 2e-8 * derivatives.operations
        entries = lifted.mpec.matrix.nnz + len(derivatives.entry_rows)
        self._binary_work = 1e-3 + 4e-8 * len(lifted.lower) ** 2 + 8e-10 * entries**2

    def relaxed(self, start: Floats | Minimum, slack: float, options: Options) -> Minimum:
        """Scholtes's relaxation: each product is at most `slack`."""
        lifted, count = self._lifted, self._lifted.pair_count
        bounds = np.r_[lifted.lower, np.full(count, -inf)], np.r_[lifted.upper, [slack] * count]
        if isinstance(start, Minimum):
            options = {**_WARM, "mu_init": min(1e-2, max(slack / 10, 1e-9))}
        return self._minimize(f"products <= {slack:.0e}", start, bounds, options)

    def penalized(self, start: Floats | Minimum, penalty: float, options: Options) -> Minimum:
        """The products, times `penalty`, are added to the objective."""
        bounds = self._lifted.lower, self._lifted.upper
        if isinstance(start, Minimum):
            options = {**_WARM, "mu_init": _WARM_BARRIER}
        return self._minimize(f"penalty {penalty:.0e}", start, bounds, options, penalty=penalty)

    def within(
        self, start: Floats, bounds: tuple[Floats, Floats], options: Options, weight: float = 1.0
    ) -> Minimum:
        """Only `bounds` stand for the pairs. Ipopt sees the objective times `weight`."""
        return self._minimize("branch", start, bounds, options, weight)

    def run_work(self, options: Options) -> float:
        """The estimated seconds for a run that takes all its iterations."""
        return options["max_iter"] * self._iteration_work

    def linear_work(self, binaries: int = 0) -> float:
        """The estimated seconds for a linear program, which may have binary variables."""
        return 10 * self._iteration_work + binaries * self._binary_work

    def count_simplex(self, entries: int, pivots: int) -> None:
        """A linear program that is solved from the basis of the last is one iteration."""
        self.iterations += 1
        self.work += 2e-4 + 1.5e-7 * entries + pivots * (1e-5 + 1e-8 * entries)

    def check_limits(self) -> None:
        if time.monotonic() > self.deadline:
            raise LimitReached(Status.TIME_LIMIT)
        if self.iterations_left <= 0:
            raise LimitReached(Status.ITERATION_LIMIT)

    @property
    def iterations_left(self) -> int:
        return int(self._most_iterations - self.iterations)

    @contextmanager
    def share(self, part: float) -> Iterator[None]:
        """Allow only this part of the time and the iterations that are left."""
        now = time.monotonic()
        most = self.iterations + int(part * self.iterations_left)
        with self._limits(now + part * (self.deadline - now), most):
            yield

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Allow a moment past the deadline, to finish a point."""
        deadline = max(self.deadline, time.monotonic() + GRACE)
        with self._limits(deadline, self._most_iterations):
            yield

    @contextmanager
    def _limits(self, deadline: float, most_iterations: int) -> Iterator[None]:
        """The end of these limits only ends the block."""
        before = self.deadline, self._most_iterations
        self.deadline, self._most_iterations = deadline, most_iterations
        try:
            with suppress(LimitReached):
                yield
        finally:
            self.deadline, self._most_iterations = before

    @property
    def is_logged(self) -> bool:
        return self._settings.log is not None

    def note(self, text: str) -> None:
        if self._settings.log:
            self._settings.log(f"{self.iterations:6d}  {text}\n")

    def _minimize(
        self,
        stage: str,
        start: Floats | Minimum,
        bounds: tuple[Floats, Floats],
        options: Options,
        weight: float = 1.0,
        penalty: float = 0.0,
    ) -> Minimum:
        self.check_limits()
        lifted, settings, multipliers = self._lifted, self._settings, None
        if isinstance(start, Minimum):
            multipliers = np.where(
                abs(start.multipliers) < _LARGEST_MULTIPLIER, start.multipliers, 0
            )
            start = start.levels
        options = {**options, **settings.options}
        options["max_iter"] = int(min(options["max_iter"], self.iterations_left, MOST_ITERATIONS))
        program = self._program(len(bounds[0]) > len(lifted.lower))
        minimum = program.minimize(
            start, *bounds, options, self.deadline, np.array([weight, penalty]), multipliers
        )
        products = penalty * lifted.gaps(minimum.levels).prod(axis=0).sum() if penalty else 0.0
        objective = (minimum.objective - products) / weight
        self.iterations += minimum.iterations
        self.work += (minimum.iterations + 3) * self._iteration_work
        self.note(f"  {stage:<18} {lifted.mpec.sign * objective:15.8g}  {minimum.outcome}")
        return replace(minimum, objective=objective)
