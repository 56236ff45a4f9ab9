"""Independent runs of one experiment, on all local cores or on a Dask cluster."""

from __future__ import annotations

import inspect
import os
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.learning.curves import refuse_unlearnable
from misnash_pyomo.learning.simulation.finished import finished_in
from misnash_pyomo.learning.simulation.learn import learn
from misnash_pyomo.learning.simulation.study import Outcome, Study
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.checks import whole_number
from misnash_pyomo.support.errors import InputError, NotSolvedError, warn
from misnash_pyomo.support.workers import recorded_warnings, run_jobs

_ONE_RUN_ONLY = {
    "state": "give a folder to keep finished replications",
    "resume": "replications found in the folder are always reused",
    "observer": "replications run in other processes",
    "precision": "runs that stop at different steps cannot be averaged",
}
# Seeds this short survive a spreadsheet and any JSON reader.
_SEED_BITS = 48
_MOST_WARNINGS = 5


def replicate(
    market: Market,
    replications: int,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Study:
    """Make independent runs of `learn`, and give their means and bands.

    Args:
        market: The truth.
        replications: How many runs to make.
        seed: Each run's seed follows from this and its number.
        workers: How many local processes to use; by default one per core.
        scheduler: The address or client of a Dask cluster, to run there instead.
        folder: Each finished run is kept here, and is not made again.
        progress: Called with the number finished.
        **options: Those of `learn`, except `state`, `resume`, `observer` and `precision`.

    Example:
        ```python
        study = mn.replicate(mn.random_market(3, 2), 4, workers=1, steps=100)
        print(study.belief_error)
        ```
    """
    began = time.monotonic()
    if not isinstance(market, Market):
        raise InputError(f"replicate takes a Market, not {type(market).__name__}: use read_market.")
    refuse_unlearnable(market)
    count, seed = whole_number("replications", replications, 1), whole_number("seed", seed, 0)
    settings = _with_defaults(options) | {"seed": seed}
    job = partial(_run_one, market, options, seed)

    failures: dict[int, str] = {}
    with finished_in(None if folder is None else Path(folder), market, settings) as stored:
        outcomes = stored.load(count)
        reused = len(outcomes)
        missing = [number for number in range(1, count + 1) if number not in outcomes]
        with closing(run_jobs(job, missing, workers, scheduler)) as finished:
            if progress:
                progress(reused)
            for number, outcome in finished:
                if isinstance(outcome, str):
                    failures[number] = outcome
                    continue
                stored.save(number, outcome)
                outcomes[number] = outcome
                if progress:
                    progress(len(outcomes))
    if failures:
        # Means over the others would leave out exactly the hard cases.
        first = min(failures)
        raise NotSolvedError(
            f"{len(failures)} of {count} replications failed. The first is number {first}, with "
            f"the seed {replication_seed(seed, first)}: {failures[first]}"
        )
    ordered = [outcomes[number] for number in range(1, count + 1)]
    _repeat_warnings(ordered)
    return Study(market, seed, ordered, reused, time.monotonic() - began)


def replication_seed(seed: int, number: int) -> int:
    """Not `seed + number`, with which neighbouring seeds would share most of their runs."""
    words = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
    return int(words[0]) >> (64 - _SEED_BITS)


def _run_one(market: Market, options: Mapping[str, Any], seed: int, number: int) -> Outcome | str:
    """A replication's outcome, or why it was not solved."""
    with recorded_warnings() as messages:
        try:
            run = learn(market, seed=replication_seed(seed, number), **options)
        except NotSolvedError as error:
            return str(error)
    return Outcome.of(run, messages)


def _with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(learn).parameters
    for name, value in options.items():
        if name not in parameters:
            raise InputError(f"replicate takes the options of learn, and {name!r} is not one.")
        if name in _ONE_RUN_ONLY and value:
            raise InputError(f"{name} does not go with replications: {_ONE_RUN_ONLY[name]}.")
    return {
        name: options.get(name, p.default) for name, p in parameters.items() if name != "market"
    }


def _repeat_warnings(outcomes: list[Outcome]) -> None:
    counts = Counter(message for outcome in outcomes for message in outcome.warnings)
    for message, count in counts.most_common(_MOST_WARNINGS):
        warn(f"In {count} of {len(outcomes)} replications: {message}")
    if len(counts) > _MOST_WARNINGS:
        warn(
            f"There were {len(counts) - _MOST_WARNINGS} other warnings. The table of replications "
            "lists them all."
        )
