"""Compiles a command's loops in a process of their own, so that its first run need not wait."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_CHILD = f"from {__name__} import _rehearse; _rehearse()"
_NICENESS = 10


@dataclass
class _Offer:
    rehearsal: Callable[[], Any]
    process: subprocess.Popen[bytes] | None = None


_offers: list[_Offer] = []


@contextmanager
def allowed(rehearsal: Callable[[], Any]) -> Iterator[None]:
    """Within this, `compiles` may have another process call `rehearsal`, which uses the loops."""
    _offers.append(_Offer(rehearsal))
    try:
        yield
    finally:
        _offers.pop()


def compiles(*loops: Any) -> bool:
    """Whether these loops are left to the background. The caller then does without them."""
    from misnash_pyomo.support.jit import cache_folder, may_wait

    if not (_offers and any(map(may_wait, loops)) and (folder := cache_folder(loops[0]))):
        return False
    offer = _offers[-1]
    with suppress(OSError):
        offer.process = offer.process or _start(offer.rehearsal, Path(folder, "compiling.lock"))
    return offer.process is not None


def _start(rehearsal: Callable[[], Any], lock: Path) -> subprocess.Popen[bytes]:
    """It outlives this process, and holds neither its terminal nor its folder."""
    package = Path(sys.modules[__name__.partition(".")[0]].__path__[0])
    with tempfile.TemporaryFile() as job:
        pickle.dump(lock, job)
        pickle.dump(rehearsal, job)
        job.seek(0)
        return subprocess.Popen(
            [sys.executable, "-c", _CHILD], stdin=job, stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL, cwd=package.parent, start_new_session=True,
            env=os.environ | {"MISNASH_COMPILE": "always"},
        )  # fmt: skip


def _rehearse() -> None:
    from filelock import FileLock, Timeout

    if sys.platform != "win32":
        os.nice(_NICENESS)
    # A second run may start before the first one's loops are ready.
    with suppress(Timeout), FileLock(pickle.load(sys.stdin.buffer), timeout=0):
        pickle.load(sys.stdin.buffer)()
