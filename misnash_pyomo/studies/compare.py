"""Sets a market beside others, a merger, a divestiture or a sweep."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.studies.base_case import BaseCase
from misnash_pyomo.studies.calibration.result import Calibration
from misnash_pyomo.studies.case_solving import CaseSolver, Finished
from misnash_pyomo.studies.cases import Case, plan
from misnash_pyomo.studies.comparison import Comparison
from misnash_pyomo.studies.sweep import sweeps_of
from misnash_pyomo.support.errors import MisnashWarning, warn
from misnash_pyomo.support.wording import listed


def compare(
    market: Market | Calibration | BaseCase | str | os.PathLike[str],
    others: Market | Sequence[Market] | Mapping[str, Market] | None = None,
    *,
    merge: Sequence[str] = (),
    divest: Sequence[str] = (),
    buyer: str | None = None,
    stake: Sequence[Any] = (),
    sweep: Mapping[str, Iterable[float | str]] | None = None,
    keep_tables: bool = False,
    solver: str = "auto",
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Set a market beside other markets, a merger, a divestiture, a stake or a sweep.

    Args:
        market: The base case, or its path. Of a calibration or its folder the base is the fitted
            market, and each change gets its range over the fit's uncertainty.
        others: Other markets. The keys of a dict name their cases.
        merge: Two or more firms that become one.
        divest: Plants and stores that pass to `buyer`, after the merger if there is one.
        buyer: A firm of the market, or the name of a new one.
        stake: `(holder, firm, share)`, or a list of them: a case in which each holder gets that
            share of the firm's profit.
        sweep: One input or two with their values, such as `{"carbon_price": [0, 50]}` or
            `{"plants.cost": ["90%", "110%"]}`. Every other case is repeated at each value,
            or at each pair of values.
        keep_tables: Keeps each case's equilibrium, for `tables(case)` and `market_power(case)`.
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
    base, sweeps = BaseCase.of(market), sweeps_of(sweep)
    settings: dict[str, Any] = {"solver": solver, "time_limit": time_limit, "options": options}
    planned = partial(plan, merge=merge, divest=divest, buyer=buyer, stake=stake, sweeps=sweeps)
    cases = [replace(case, keeps_tables=keep_tables) for case in planned(base.market, others)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MisnashWarning)  # They are those of the fitted market.
        ends = [planned(end, None) for end in base.ends(partial(solve, **settings))]
    more = [replace(case, checks_replies=False) for end in ends for case in end]
    kept_in = None if folder is None else Path(folder)
    finished = CaseSolver(settings, workers, scheduler, kept_in, progress).run(cases + more)
    own, rest = finished[: len(cases)], iter(finished[len(cases) :])
    _repeat_warnings(cases, own)
    at_ends = [_at_an_end(cases, {case.name: next(rest) for case in end}) for end in ends]
    backtest = base.span.backtest if base.span else None
    comparison = Comparison(cases, own, sweeps, time.monotonic() - began, at_ends, backtest)
    _warn_of_missing_ranges(comparison)
    if comparison.deviation_warning:
        warn(comparison.deviation_warning)
    return comparison


def _at_an_end(cases: Sequence[Case], finished: Mapping[str, Finished]) -> Comparison:
    """The same cases, of which those that are other markets have no outcome here."""
    return Comparison(cases, [finished.get(case.name, Finished(None)) for case in cases], [], 0)


def _warn_of_missing_ranges(comparison: Comparison) -> None:
    causes = {name: why for end in comparison.ends for name, why in end.failures.items()}
    if others := [name for name, why in causes.items() if not why]:
        warn(f"No range is given for {listed(others)}: another market does not follow the fit.")
    if failed := [name for name, why in causes.items() if why and name not in comparison.failures]:
        warn(
            f"Some ranges are missing, since {listed(failed)} could not be solved at an end of the "
            f"fit's uncertainty. {causes[failed[0]]}"
        )


def _repeat_warnings(cases: Sequence[Case], finished: Sequence[Finished]) -> None:
    names: dict[str, list[str]] = {}
    for case, (outcome, _, failure, _) in zip(cases, finished, strict=True):
        for message in outcome.warnings if outcome else [failure]:
            names.setdefault(message, []).append(case.name)
    for message, where in names.items():
        warn(f"In {'every case' if len(where) == len(cases) else listed(where)}: {message}")
