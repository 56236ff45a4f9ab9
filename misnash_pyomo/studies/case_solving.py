"""Solves the cases of a comparison, on all local cores or on a Dask cluster."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.studies import case_result as kept
from misnash_pyomo.studies.case_result import CaseResult
from misnash_pyomo.studies.cases import Case
from misnash_pyomo.studies.competition import solve_competition, with_contract_cover
from misnash_pyomo.studies.deviations.check import check_deviations
from misnash_pyomo.studies.market_power import power_of
from misnash_pyomo.studies.saved_equilibrium import load_equilibrium, save_equilibrium
from misnash_pyomo.support.errors import InputError, NotSolvedError
from misnash_pyomo.support.files import replacing
from misnash_pyomo.support.workers import recorded_warnings, run_jobs

_FEW_CASES, _FEW_DECISIONS = 12, 5_000

Points = tuple[Equilibrium, Outcome]  # A case's equilibrium, and perfect competition.


class Finished(NamedTuple):
    """A case's outcome, or else why it was not solved."""

    outcome: CaseResult | None
    points: Points | Path | None = None
    failure: str = ""
    reused: bool = False  # It was found finished in the folder.


@dataclass(frozen=True)
class CaseSolver:
    """The arguments are those of `compare`. `settings` are those of `solve`."""

    settings: Mapping[str, Any]
    workers: int | None
    scheduler: Any
    folder: Path | None
    progress: Callable[[int, int], None] | None

    def run(self, cases: Sequence[Case]) -> list[Finished]:
        paths = [self._path(case) for case in cases]
        found = (_found(path, case) for path, case in zip(paths, cases, strict=True))
        finished = {index: one for index, one in enumerate(found) if one}
        missing = [index for index in range(len(cases)) if index not in finished]
        report = self.progress or (lambda done, count: None)
        report(len(finished), len(cases))
        with closing(self._solved(cases, missing)) as solved:
            for index, one in solved:
                if index == 0 and one.outcome is None:
                    raise NotSolvedError(f"The base case is not solved. {one.failure}")
                one = one if cases[index].keeps_tables else one._replace(points=None)
                finished[index] = _saved(paths[index], one)
                report(len(finished), len(cases))
        return [finished[index] for index in range(len(cases))]

    def _path(self, case: Case) -> Path | None:
        if self.folder is None:
            return None
        options = sorted((self.settings["options"] or {}).items())
        key = [case.cover, case.checks_replies, self.settings["solver"], options]
        return kept.kept_path(self.folder, case.market, key)

    def _solved(self, cases: Sequence[Case], missing: list[int]) -> Any:
        """The first case is solved alone, and the others start from it.

        A start from whichever case a worker had last would make ties depend on the workers.
        """
        workers = self.workers
        if workers is None and self.scheduler is None and _is_quick(cases[k] for k in missing):
            workers = 1
        start: Any = None
        for batch in missing[:1], missing[1:]:
            job = partial(_solve_case, cases, self.settings, start, missing[:1])
            with closing(run_jobs(job, batch, workers, self.scheduler)) as results:
                for index, one in results:
                    start = start or one.points
                    yield index, one


def _found(path: Path | None, case: Case) -> Finished | None:
    # A user's component may have been edited since, which no file's name shows.
    if path is None or "components" in case.market.data.given_names:
        return None
    if (outcome := kept.load(path)) is None:
        return None
    if not case.keeps_tables:
        return Finished(outcome, reused=True)
    try:
        load_equilibrium(path.with_suffix(".npz"))
    except InputError:
        return None
    return Finished(outcome, path.with_suffix(".npz"), reused=True)


def _saved(path: Path | None, one: Finished) -> Finished:
    """With a folder, the points wait there and not in memory."""
    if path is None or one.outcome is None:
        return one
    if isinstance(one.points, tuple):
        with replacing() as draft:
            save_equilibrium(*one.points, draft(path.with_suffix(".npz")))
        one = one._replace(points=path.with_suffix(".npz"))
    assert one.outcome is not None
    kept.save(path, one.outcome)
    return one


def _is_quick(cases: Iterator[Case]) -> bool:
    """Whether these are solved in less time than other processes take to start."""
    sizes = [
        len(m.durations) * (m.count("plants") + len(m.firms) * (len(m.nodes) + m.count("arcs")))
        for m in (case.market.flat for case in cases)
    ]
    return len(sizes) <= _FEW_CASES and sum(sizes) <= _FEW_DECISIONS


def _solve_case(
    cases: Sequence[Case],
    settings: Mapping[str, Any],
    start: Points | None,
    first: list[int],
    index: int,
) -> Finished:
    case = cases[index]
    own, competitive = (partial(_solve, settings, point) for point in start or (None, None))
    try:
        with recorded_warnings() as messages:
            if case.cover is None:
                actual, ideal = own(case.market), solve_competition(case.market, competitive)
            else:
                ideal = solve_competition(case.market, competitive)
                actual = own(with_contract_cover(case.market, ideal, case.cover))
            power = power_of(
                actual, ideal, check_deviations(actual.flat) if case.checks_replies else None
            )
    except NotSolvedError as error:
        return Finished(None, failure=str(error))
    is_wanted = case.keeps_tables or index in first
    return Finished(CaseResult.of(power, messages), (actual, ideal) if is_wanted else None)


def _solve(settings: Mapping[str, Any], start: Any, market: Market) -> Equilibrium:
    """Another case's point may be a worse start than the market's own."""
    try:
        return solve(market, start=start, **settings)
    except NotSolvedError as error:
        stopped = getattr(error.solution, "status", Status.INFEASIBLE)
        if start is None or stopped in (Status.TIME_LIMIT, Status.INFEASIBLE):
            raise
    return solve(market, **settings)
