"""Runs compiled loops on all cores. How work is split never depends on their number."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from misnash_pyomo.solvers.builtin.interior import Each


@contextmanager
def threads(worthwhile: bool = True) -> Iterator[Each]:
    """Gives `each(job, items)`, which returns `[job(item) for item in items]`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(cores, initializer=lambda: np.seterr(all="ignore"))
    # BLAS's own threads would spin on the cores that these need.
    with threadpool_limits(1, "blas"), pool:

        def each(job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            return list(pool.map(job, items) if worthwhile and len(items) > 1 else map(job, items))

        yield each
