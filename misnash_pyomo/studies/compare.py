"""Solves a market beside others, on all local cores or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.studies import case_result as kept
from misnash_pyomo.studies.case_result import CaseResult
from misnash_pyomo.studies.cases import Case, plan
from misnash_pyomo.studies.comparison import Comparison
from misnash_pyomo.studies.competition import solve_competition, with_contract_cover
from misnash_pyomo.studies.market_power import power_of
from misnash_pyomo.studies.sweep import Sweep
from misnash_pyomo.support.errors import InputError, NotSolvedError, warn
from misnash_pyomo.support.wording import listed
from misnash_pyomo.support.workers import recorded_warnings, run_jobs

_FEW_CASES, _FEW_DECISIONS = 12, 5_000


def compare(
    market: Market,
    others: Market | Sequence[Market] | Mapping[str, Market] | None = None,
    *,
    merge: Sequence[str] = (),
    divest: Sequence[str] = (),
    buyer: str | None = None,
    sweep: Mapping[str, Iterable[float | str]] | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Set a market beside other markets, a merger, a divestiture or a sweep over one input.

    Args:
        market: The base case.
        others: Other markets. The keys of a dict name their cases.
        merge: Two or more firms that become one.
        divest: Plants and stores that pass to `buyer`, after the merger if there is one.
        buyer: A firm of the market, or the name of a new one.
        sweep: One input and its values, such as `{"carbon_price": [0, 50]}` or
            `{"plants.cost": ["90%", "110%"]}`. Every other case is repeated at each value.
        solver: As in `solve`.
        time_limit: Seconds for each solve.
        options: For the solver, as in `solve`.
        workers: The number of local processes: by default one per core, or for a few small
            cases this one alone.
        scheduler: The address of a Dask scheduler, or a client, in place of local processes.
        folder: Keeps each finished case, which is then not solved again.
        progress: Called with the number of cases that are finished, and the number of all.

    Returns:
        The cases. One that is not solved has no numbers, and gives a warning.

    Raises:
        NotSolvedError: If the base case is not solved.

    Example:
        ```python
        market = mn.Market.from_arrays(100, 1, cost=[[10], [10], [10]], capacity=100)
        merger = mn.compare(market, merge=["firm1", "firm2"])
        print(merger.tables()["cases"][["case", "average_price", "hhi"]])
        ```
    """
    began = time.monotonic()
    if not isinstance(market, Market):
        raise InputError(f"compare takes a Market, not {type(market).__name__}: use read_market.")
    swept = None if sweep is None else Sweep.of(sweep)
    cases = plan(market, others, merge, divest, buyer, swept)
    paths: list[Path] = []
    if folder is not None:
        settings = solver, sorted((options or {}).items())
        paths = [kept.kept_path(Path(folder), c.market, [c.cover, settings]) for c in cases]
    outcomes = [kept.load(path) for path in paths] or [None for _ in cases]
    missing = [index for index, outcome in enumerate(outcomes) if outcome is None]
    reused = done = len(cases) - len(missing)

    if workers is None and scheduler is None and _is_quick([cases[index] for index in missing]):
        workers = 1
    failures: dict[int, str] = {}
    job = partial(_solve_case, cases, solver, {"time_limit": time_limit, "options": options})
    with closing(run_jobs(job, missing, workers, scheduler)) as finished:
        if progress:
            progress(done, len(cases))
        for done, (index, result) in enumerate(finished, reused + 1):
            if isinstance(result, CaseResult):
                outcomes[index] = result
                if paths:
                    kept.save(paths[index], result)
            elif index == 0:
                raise NotSolvedError(f"The base case is not solved. {result}")
            else:
                failures[index] = result
            if progress:
                progress(done, len(cases))
    by_name = {cases[index].name: failures[index] for index in sorted(failures)}
    _repeat_warnings(cases, outcomes, by_name)
    return Comparison(cases, outcomes, swept, by_name, reused, time.monotonic() - began)


def _is_quick(cases: Sequence[Case]) -> bool:
    """Whether these are solved in less time than other processes take to start."""
    sizes = (
        len(m.durations) * (m.count("plants") + len(m.firms) * (len(m.nodes) + m.count("arcs")))
        for m in (case.market for case in cases)
    )
    return len(cases) <= _FEW_CASES and sum(sizes) <= _FEW_DECISIONS


def _solve_case(
    cases: Sequence[Case], solver: str, settings: Mapping[str, Any], index: int
) -> CaseResult | str:
    """A case's outcome, or why it was not solved."""
    case = cases[index]
    solved: Callable[[Market], Equilibrium] = partial(solve, solver=solver, **settings)
    try:
        with recorded_warnings() as messages:
            if case.cover is None:
                actual, ideal = solved(case.market), solve_competition(case.market, solved)
            else:
                ideal = solve_competition(case.market, solved)
                actual = solved(with_contract_cover(case.market, ideal, case.cover))
    except NotSolvedError as error:
        return str(error)
    return CaseResult.of(power_of(actual, ideal), messages)


def _repeat_warnings(
    cases: Sequence[Case], outcomes: Sequence[CaseResult | None], failures: Mapping[str, str]
) -> None:
    names: dict[str, list[str]] = {}
    for case, outcome in zip(cases, outcomes, strict=True):
        for message in outcome.warnings if outcome else [failures[case.name]]:
            names.setdefault(message, []).append(case.name)
    for message, where in names.items():
        warn(f"In {'every case' if len(where) == len(cases) else listed(where)}: {message}")
