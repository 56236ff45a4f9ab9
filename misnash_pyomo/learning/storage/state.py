"""The saved state: one JSON file with a version and a checksum. See docs/state-format.md."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.solvers.registry import AUTO, survey
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.files import replacing

FORMAT = "misnash-state"
# The newest version in JSON of each kind. From version 2 on, a live state is an SQLite database.
_VERSIONS = {"live": 1, "simulation": 3, "replication": 1}
_DATABASE_MARK = b"SQLite format 3\0"

_KINDS = {"live": "a live learner", "simulation": "a simulation", "replication": "a replication"}


@contextmanager
def locked(path: Path, seconds: float) -> Iterator[None]:
    """Keep other commands from changing the state. The system lets go if the process dies."""
    from filelock import FileLock, Timeout

    if path.is_dir():
        raise InputError(f"{path} is a folder; a state is one file.")
    # Two names for one file must share a lock.
    lock = FileLock(f"{path.resolve()}.lock", timeout=seconds)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{path} is in use by another command. Try again later.") from None
    except OSError as error:
        raise InputError(f"Cannot write beside {path}: {error.strerror or error}.") from None
    try:
        yield
    finally:
        lock.release()


def write_state(path: Path, kind: str, body: Mapping[str, Any]) -> None:
    """Replace the file in one step. The caller holds the lock."""
    text = text_to_save(path, body)
    head = {"format": FORMAT, "version": _VERSIONS[kind], "kind": kind, "checksum": checksum(text)}
    with replacing() as draft:
        whole = f'{json.dumps(head)[:-1]},\n"body": {text}}}\n'
        draft(path.resolve()).write_text(whole, encoding="ascii")


def text_to_save(path: Path, body: Mapping[str, Any]) -> str:
    try:
        return _canonical(body)
    except ValueError:
        raise InputError(f"Cannot save {path}: a price is too large to compute with.") from None


def read_state(path: Path, kind: str) -> dict[str, Any]:
    """The body of a whole state of this kind. Anything else is refused with the cause."""
    if is_database(path):
        raise InputError(f"{path} is a database, as a live learner is, not {_KINDS[kind]}'s state.")
    content = _read(path)
    # Another file, named by mistake, must not get the advice to delete it.
    if not content.strip():
        raise InputError(f"{path} is not a misnash state, or is damaged: it is empty.")
    if FORMAT.encode() not in content:
        raise no_state(path)
    with reading(path):
        saved = json.loads(content)
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise no_state(path)
    version = saved.get("version")
    refuse_newer(path, version, _VERSIONS.get(str(saved.get("kind")), _VERSIONS[kind]))
    with reading(path):
        if type(version) is not int or version < 1:
            raise ValueError(f"its version is {version!r}")
        if saved["checksum"] != digest(saved["body"]):
            raise ValueError("its checksum does not match")
        found = _KINDS[saved["kind"]]
    if saved["kind"] != kind:
        raise InputError(f"{path} is the state of {found}, not of {_KINDS[kind]}.")
    return saved["body"]


def is_database(path: Path) -> bool:
    return _read(path, len(_DATABASE_MARK)) == _DATABASE_MARK


def _read(path: Path, size: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"Cannot read the state {path}: {error.strerror or error}.") from None


def refuse_newer(path: Path, version: Any, newest: int) -> None:
    if type(version) is int and version > newest:
        raise InputError(
            f"{path} is from a newer version of misnash: its format is {version}, and this "
            f"version reads up to {newest}. Upgrade misnash-pyomo."
        )


def no_state(path: Path) -> InputError:
    return InputError(f"{path} is not a misnash state, or is damaged: it has no format mark.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a malformed state raises into one message."""
    try:
        yield
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as e:
        cause = f"the entry {e} is missing or unknown" if isinstance(e, KeyError) else str(e)
        raise damaged(path, cause) from None


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged: {cause.rstrip('.')}. It was left as it is; restore it from a copy, "
        "or delete it and start again."
    )


def digest(value: Any) -> str:
    return checksum(_canonical(value))


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def plain(values: Floats) -> list[Any]:
    """Numbers for JSON, which has no NaN or infinity: those become null."""
    numbers = np.asarray(values, float).astype(object)
    numbers[~np.isfinite(values)] = None
    return numbers.tolist()


def stored_array(saved: Any, shape: int | tuple[int, ...], null: float | None = None) -> Floats:
    values = np.array(saved, float)
    if not np.array_equal(values.shape, np.ravel(shape)) or (
        null is None and np.isnan(values).any()
    ):
        raise ValueError(f"a list does not hold the {np.prod(shape)} numbers that it should")
    return values if null is None else np.where(np.isnan(values), null, values)


def packed(values: Floats) -> str:
    """Many numbers as text: their little-endian doubles, in Base64."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpacked(saved: str) -> Floats:
    return np.frombuffer(base64.b64decode(saved, validate=True), "<f8")


def stored_count(saved: Any) -> int:
    if type(saved) is not int or not 0 <= saved < 2**53:
        raise ValueError(f"{saved!r} is not a count")
    return saved


def stored_solver(path: Path, saved: Any) -> str:
    """Any name but a known solver's is that of a program, and a file must not choose what runs."""
    if not (isinstance(saved, str) and (saved.lower() in (AUTO, "builtin") or saved in survey())):
        raise InputError(
            f"{path} names the solver {saved!r}, which is not one of `misnash solvers`. "
            "Name the solver to use, with --solver or solver=."
        )
    return saved
