"""The solver `ipopt`, as it takes an MPEC."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from misnash_pyomo.mcp.mpec import Mpec
from misnash_pyomo.mcp.solution import Attempt, Status
from misnash_pyomo.solvers.ipopt import STATUSES, Ipopt
from misnash_pyomo.solvers.mpec.definitions import inline_definitions
from misnash_pyomo.solvers.mpec.descent import Unbounded
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex, as_convex
from misnash_pyomo.solvers.mpec.programs import Derivatives
from misnash_pyomo.solvers.mpec.scope import read_scope
from misnash_pyomo.solvers.mpec.search import Schedule, Search
from misnash_pyomo.solvers.mpec.stationarity import Verdict
from misnash_pyomo.solvers.mpec.subproblems import LimitReached, Subproblems
from misnash_pyomo.solvers.program import check_options, interruptible
from misnash_pyomo.solvers.protocol import Availability, Settings, Solver
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

# The names are those of Pyomo's `mpec_nlp`.
RELAXATION_OPTIONS = {"epsilon_initial": "first", "epsilon_final": "last"}
# They hold for any parameters, so they are kept for as long as their problem.
_DERIVATIVES: WeakKeyDictionary[Mpec, Derivatives] = WeakKeyDictionary()
_LOCAL_SHARE = 0.5  # Of the user's limits, before a global search.


@dataclass
class Findings:
    """What a run showed beyond its point, with the objective as it is minimised."""

    verdict: Verdict | None = None  # What `verify` said of the point.
    bound: float | None = None  # No feasible point is below it. Only a global search has one.
    is_exhaustive: bool = False  # The local search proved that no branch has a better point.
    has_ray: bool = False  # The objective falls without limit along a ray from the point.


class MpecSolver(Solver):
    name = Ipopt.name
    takes_mpecs = True

    def __init__(self, problem: Any, settings: Settings) -> None:
        self.scope, options = read_scope(settings.options)
        self._schedule = Schedule(
            **{
                field: _positive(name, options.pop(name))
                for name, field in RELAXATION_OPTIONS.items()
                if name in options
            }
        )
        check_options(options)
        super().__init__(problem, replace(settings, options=options))
        self._mpec: Mpec = problem
        self.findings = Findings()

    @classmethod
    def availability(cls) -> Availability:
        return Ipopt.availability()

    def run(self, start: Floats, deadline: float) -> Attempt:
        with np.errstate(all="ignore"):
            return interruptible(lambda: self._run(start, deadline))

    def _run(self, start: Floats, deadline: float) -> Attempt:
        lifted, size, self.findings = Lifted(self._mpec), self._mpec.size, Findings()
        if (lifted.lower > lifted.upper).any():
            self.findings.bound = inf if self.scope.is_global else None
            return Attempt(
                start, Status.INFEASIBLE, 0, "The bounds leave some pair no way to hold."
            )
        if not size:
            if self.scope.is_global:
                self.findings.bound = self._mpec.sign * float(self._mpec.evaluate(start)[-1])
            return Attempt(start, Status.SOLVED)
        convex = as_convex(lifted, deadline)
        if convex is None and (inlined := inline_definitions(self._mpec)):
            simpler = Lifted(inlined.mpec)
            if convex := as_convex(simpler, deadline):
                start = np.clip(start, inlined.mpec.lower, inlined.mpec.upper)
                attempt = self._search(simpler, convex, start, deadline)
                self.findings.verdict = None  # Its multipliers are those of other rows.
                return replace(attempt, x=inlined.restore(attempt.x))
        return self._search(lifted, convex, start, deadline)

    def _search(
        self, lifted: Lifted, convex: Convex | None, start: Floats, deadline: float
    ) -> Attempt:
        mpec = lifted.mpec
        if mpec not in _DERIVATIVES:
            _DERIVATIVES[mpec] = Derivatives(mpec)
        subproblems = Subproblems(lifted, _DERIVATIVES[mpec], self.settings, deadline)
        search = Search(lifted, convex, subproblems, self.settings.tolerance, self._schedule)
        try:
            if self.scope.is_global:
                attempt = self._globally(lifted, convex, subproblems, search, start)
            else:
                attempt = self._locally(subproblems, search, start)
        except Unbounded as endless:
            self.findings = Findings(has_ray=endless.has_ray)
            attempt = Attempt(endless.z, Status.FAILED)
        return replace(attempt, x=attempt.x[: mpec.size], iterations=subproblems.iterations)

    def _locally(self, subproblems: Subproblems, search: Search, start: Floats) -> Attempt:
        limit, descent = None, search.descent
        try:
            search.run(start)
            subproblems.check_limits()
        except LimitReached as reached:
            limit = reached.status
        if best := descent.best:
            self.findings = Findings(best.verdict, is_exhaustive=search.is_exhaustive)
            message = f"The {limit} ended the search for better points." if limit else ""
            return Attempt(best.z, Status.SOLVED, message=message)
        status, message = (limit, "") if limit else _cause(search)
        return Attempt(descent.nearest[1] if descent.nearest else start, status, message=message)

    def _globally(
        self,
        lifted: Lifted,
        convex: Convex | None,
        subproblems: Subproblems,
        search: Search,
        start: Floats,
    ) -> Attempt:
        from misnash_pyomo.solvers.mpec.global_search import GlobalSearch

        descent, status, message = search.descent, Status.SOLVED, ""
        proof = GlobalSearch(lifted, convex, subproblems, descent)
        with subproblems.share(_LOCAL_SHARE):
            search.run(start, is_brief=True)
        try:
            proof.run(self.scope.gap)
        except LimitReached as reached:
            status = reached.status
        point = descent.lowest
        if point and descent.best and not point.beats(descent.best):
            point = descent.best
        self.findings = Findings(point.verdict if point else None, proof.bound)
        if point:
            return Attempt(point.z, status)
        if status is Status.SOLVED and proof.bound == inf:
            status, message = Status.INFEASIBLE, "SCIP proved that no point is feasible."
        elif status is Status.SOLVED:
            status = Status.STALLED
            message = f"SCIP ended as {proof.outcome}, but no point passed the check."
        return Attempt(descent.nearest[1] if descent.nearest else start, status, message=message)


def _cause(search: Search) -> tuple[Status, str]:
    ends = search.outcomes
    if search.descent.lowest:
        return Status.STALLED, "Feasible points were found, but none that is stationary."
    if search.has_no_branch:
        return Status.INFEASIBLE, "No branch has a feasible point."
    if any(end.is_infeasible for end in ends):
        return Status.INFEASIBLE, "Ipopt, a local method, found no feasible point."
    statuses = {STATUSES.get(end.outcome) for end in ends}
    if statuses == {Status.UNDEFINED}:
        return (
            Status.UNDEFINED,
            "Give starting values where the objective and all rows are defined.",
        )
    if statuses == {Status.ITERATION_LIMIT}:
        return Status.ITERATION_LIMIT, ""
    return Status.STALLED, "No feasible point was found."


def _positive(name: str, given: Any) -> float:
    try:
        if 0 < float(given) < inf:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The option {name} must be a positive number, not {given!r}.")
