"""Sets a market beside others, a merger, a divestiture or a sweep."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.case_solving import CaseSolver, Finished
from misnash_pyomo.studies.cases import Case, plan
from misnash_pyomo.studies.comparison import Comparison
from misnash_pyomo.studies.sweep import sweeps_of
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import listed


def compare(
    market: Market,
    others: Market | Sequence[Market] | Mapping[str, Market] | None = None,
    *,
    merge: Sequence[str] = (),
    divest: Sequence[str] = (),
    buyer: str | None = None,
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
    """Set a market beside other markets, a merger, a divestiture or a sweep of its inputs.

    Args:
        market: The base case.
        others: Other markets. The keys of a dict name their cases.
        merge: Two or more firms that become one.
        divest: Plants and stores that pass to `buyer`, after the merger if there is one.
        buyer: A firm of the market, or the name of a new one.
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
    if not isinstance(market, Market):
        raise InputError(f"compare takes a Market, not {type(market).__name__}: use read_market.")
    sweeps = sweeps_of(sweep)
    cases = plan(market, others, merge, divest, buyer, sweeps)
    cases = [replace(case, keeps_tables=keep_tables) for case in cases]
    settings = {"solver": solver, "time_limit": time_limit, "options": options}
    kept_in = None if folder is None else Path(folder)
    finished, reused = CaseSolver(settings, workers, scheduler, kept_in, progress).run(cases)
    _repeat_warnings(cases, finished)
    comparison = Comparison(cases, finished, sweeps, reused, time.monotonic() - began)
    if comparison.deviation_warning:
        warn(comparison.deviation_warning)
    return comparison


def _repeat_warnings(cases: Sequence[Case], finished: Sequence[Finished]) -> None:
    names: dict[str, list[str]] = {}
    for case, (outcome, _, failure) in zip(cases, finished, strict=True):
        for message in outcome.warnings if outcome else [failure]:
            names.setdefault(message, []).append(case.name)
    for message, where in names.items():
        warn(f"In {'every case' if len(where) == len(cases) else listed(where)}: {message}")
