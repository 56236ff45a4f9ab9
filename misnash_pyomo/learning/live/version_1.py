"""Reads a live state of version 1, which is one JSON file, into a database in memory."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.learning.storage.database import Database, Entry
from misnash_pyomo.learning.storage.state import reading, stored_array
from misnash_pyomo.learning.storage.stored_learner import StoredLearner
from misnash_pyomo.support.errors import NotSolvedError


@contextmanager
def drafted_from_json(path: Path, saved: dict[str, Any]) -> Iterator[Database]:
    """The file stays as it is until the database is committed, which replaces it in one step."""
    with Database.drafted(path) as state:
        with reading(path):
            if len(saved["periods"]) != saved["learner"]["step"]:
                raise ValueError("its periods do not match its step")
            state.set_document("start", {name: saved[name] for name in ("market", "settings")})
            state.set_document("learner", dict(saved["learner"]))
            nodes = len(saved["market"]["nodes"])
            state.replace_from(0, (_entry(*one, nodes) for one in enumerate(saved["periods"])))
        saved.clear()  # It may be large.
        yield state


def _entry(step: int, period: dict[str, Any], nodes: int) -> Entry:
    rows = [period[name] or [None] * nodes for name in ("price", "sales")]
    return Entry(step, 0, None, stored_array(rows, (2, nodes), np.nan))


def replayed(state: Database, fresh: StoredLearner) -> dict[str, Any]:
    """What version 1 lacks: the batches, the record, and a cost for the played probes alone.

    All come from playing its prices again. Nothing that decides a plan is taken from that.
    """
    fresh.warns = False
    with suppress(NotSolvedError):
        for entry in state.from_step(0):
            fresh.feed(*entry.numbers)
        again = fresh.snapshot()
        return {name: again[name] for name in ("batches", "record", "probing_cost")}
    return {}
