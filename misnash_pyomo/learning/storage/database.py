"""A live state: an SQLite database of two documents and of all that was fed.

A command reads the documents and the few entries that it needs, so its cost does not grow with
the history. See docs/state-format.md.
"""

from __future__ import annotations

import json
import math
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.learning.storage.state import (
    checksum,
    damaged,
    no_state,
    reading,
    refuse_newer,
    text_to_save,
)
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.files import replacing

WAIT_SECONDS = 60.0
_APPLICATION, _VERSION = int.from_bytes(b"mNsh"), 3
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {_VERSION};
    CREATE TABLE documents (name TEXT PRIMARY KEY, body TEXT NOT NULL, checksum TEXT NOT NULL);
    CREATE TABLE entries (
        step INTEGER NOT NULL, period INTEGER NOT NULL,
        time INTEGER UNIQUE, clock REAL, offset REAL, length REAL,
        numbers BLOB NOT NULL, checksum INTEGER NOT NULL
    );
    CREATE INDEX entries_by_step ON entries (step, period, time);
"""


class Time(NamedTuple):
    """`key` identifies a timestamp, and sorts by time. The rest are as in `Timestamps`."""

    key: int
    clock: float
    offset: float
    length: float


class Entry(NamedTuple):
    """What was seen at one time. `numbers` are prices and sales per node, NaN if missing."""

    step: int
    period: int
    time: Time | None
    numbers: Floats


class Database:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._connection = path, connection

    @classmethod
    @contextmanager
    def opened(cls, path: Path) -> Iterator[Database]:
        """The state in a file, within one transaction. Changes last only once committed."""
        with _explained(path):
            address = f"{path.resolve().as_uri()}?mode=rw"
            with closing(sqlite3.connect(address, WAIT_SECONDS, uri=True)) as connection:
                connection.execute("PRAGMA trusted_schema = OFF")
                connection.execute("BEGIN")
                application, version = (
                    connection.execute(f"PRAGMA {name}").fetchone()[0]
                    for name in ("application_id", "user_version")
                )
                if application != _APPLICATION:
                    raise no_state(path)
                refuse_newer(path, version, _VERSION)
                yield cls(path, connection)

    @classmethod
    @contextmanager
    def drafted(cls, path: Path) -> Iterator[Database]:
        """An empty state in memory, which takes the place of `path` once it is committed."""
        with _explained(path), closing(sqlite3.connect(":memory:")) as connection:
            connection.executescript(_SCHEMA)
            yield _Draft(path, connection)

    def commit(self) -> None:
        """The caller holds the state's lock. What was written has today's version."""
        self._connection.execute(f"PRAGMA user_version = {_VERSION}")
        self._connection.commit()

    def document(self, name: str) -> dict[str, Any]:
        query = "SELECT body, checksum FROM documents WHERE name = ?"
        found = self._connection.execute(query, (name,)).fetchone()
        with reading(self.path):
            if found is None or checksum(found[0]) != found[1]:
                raise ValueError("its checksum does not match")
            return dict(json.loads(found[0]))

    def set_document(self, name: str, body: Mapping[str, Any]) -> None:
        text = text_to_save(self.path, body)
        self._connection.execute(
            "REPLACE INTO documents VALUES (?, ?, ?)", (name, text, checksum(text))
        )

    def is_empty(self) -> bool:
        return not self._select("LIMIT 1")

    def at_time(self, key: int) -> Entry | None:
        return next(iter(self._select("WHERE time = ?", key)), None)

    def in_period(self, step: int, period: int) -> list[Entry]:
        return self._select("WHERE step = ? AND period = ? ORDER BY time", step, period)

    def from_step(self, step: int) -> list[Entry]:
        return self._select("WHERE step >= ? ORDER BY step, period, time", step)

    def latest_timed(self, count: int) -> list[Entry]:
        """The last entries that have a timestamp, in order of time."""
        return self._select("WHERE time IS NOT NULL ORDER BY time DESC LIMIT ?", count)[::-1]

    def replace_from(self, step: int, entries: Iterable[Entry]) -> None:
        """Make these the entries of `step` and of all later steps."""
        self._connection.execute("DELETE FROM entries WHERE step >= ?", (step,))
        self._connection.executemany(
            "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", map(_as_row, entries)
        )

    def _select(self, clause: str, *values: int) -> list[Entry]:
        rows = self._connection.execute(f"SELECT * FROM entries {clause}", values).fetchall()
        with reading(self.path):
            return list(map(_as_entry, rows))


class _Draft(Database):
    def commit(self) -> None:
        self._connection.commit()
        target = self.path.resolve()
        with replacing() as draft, closing(sqlite3.connect(draft(target))) as file:
            file.execute("PRAGMA journal_mode = OFF")  # The draft is of no use unless it is whole.
            self._connection.backup(file)
            # SQLite would apply a journal that a deleted state left behind to the new one.
            Path(f"{target}-journal").unlink(missing_ok=True)


def _as_row(entry: Entry) -> tuple[Any, ...]:
    known = entry.numbers[: 1 if np.isnan(entry.numbers[1]).all() else 2]
    blob = bytes([len(known)]) + known.astype("<f8").tobytes()
    time = entry.time or (None,) * len(Time._fields)
    return entry.step, entry.period, *time, blob, _crc(entry.step, entry.period, time[0], blob)


def _as_entry(row: tuple[Any, ...]) -> Entry:
    step, period, key, *parts, blob, crc = row
    if crc != _crc(step, period, key, blob):
        raise ValueError("the checksum of an entry does not match")
    known = np.frombuffer(blob, "<f8", offset=1).reshape(blob[0], -1)
    numbers = np.full((2, known.shape[1]), np.nan)
    numbers[: len(known)] = known
    time = None if key is None else Time(key, *(math.nan if p is None else p for p in parts))
    return Entry(step, period, time, numbers)


def _crc(step: int, period: int, key: int | None, blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32(f"{step},{period},{'' if key is None else key}".encode()))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise InputError(f"{path} is in use by another command. Try again later.") from None
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise InputError(f"Cannot use {path}: {error}. Nothing was changed.") from None
        raise damaged(path, str(error)) from None
    except UnicodeDecodeError:
        raise damaged(path, "its tables cannot be read") from None
