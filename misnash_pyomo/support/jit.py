"""Compiles inner loops with Numba, once that pays.

Compiling a loop takes about as long as a small model's whole solve takes in plain Python. So a loop
that is not on disk yet is interpreted at first, with the same results, and compiled when it has
been given large arrays or has used up its allowance. `MISNASH_COMPILE=always` turns that off.

That takes two private parts of Numba, which are used here alone. With a Numba that lacks them,
every loop is compiled at its first call.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from misnash_pyomo.support import clock
from misnash_pyomo.support.gc_pause import collection_paused
from misnash_pyomo.support.interpreter import interpret

Loop = TypeVar("Loop", bound=Callable[..., Any])

_ALLOWANCE = 0.3  # Seconds of interpreting for each loop, which is about what compiling one costs.
# Numba asks this of a loop for something to call, and only while it has no code for the arguments.
_HOOK = "_compile_for_args"
_PACKAGE = __name__.partition(".")[0]
_NOTE = "misnash: compiling inner loops. This takes some seconds, and is kept for later runs."


def jit(loop: Loop) -> Loop:
    """Compile `loop` when needed, and keep the result on disk where any folder allows it.

    The loop releases the GIL, and divides by zero as NumPy does. Numba notices edits only to the
    loop's own file, so a loop should call compiled loops of that file alone. Pass it arrays to
    fill: Ctrl-C during a loop that returns arrays comes out as a SystemError.
    """
    return _dispatcher(loop, False)


def jit_sums(loop: Loop) -> Loop:
    """Like `jit`, but sums may be taken in any order, which lets them use vector instructions.

    Such a loop is never interpreted, so keep it out of the way of small problems.
    """
    return _dispatcher(loop, {"reassoc"})


def may_wait(loop: Any) -> bool:
    """Whether `loop` has yet to be compiled, and the user has not asked for that at once."""
    is_wanted = os.environ.get("MISNASH_COMPILE") == "always"
    return not (is_wanted or loop.signatures or _is_on_disk(loop))


def cache_folder(loop: Any) -> str | None:
    return loop.stats.cache_path


def _is_on_disk(loop: Any) -> bool:
    try:
        return bool(loop._cache._cache_file._load_index())
    except OSError:
        return False
    except Exception:  # There is no cache, or no telling: then Numba had better look itself.
        return cache_folder(loop) is not None


def _dispatcher(loop: Loop, fastmath: Any) -> Loop:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        dispatcher = numba.njit(cache=True, **options)(loop)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        dispatcher = numba.njit(**options)(loop)
    if dispatcher is not loop:  # As it is under NUMBA_DISABLE_JIT.
        _watch_compiling()
        if _has_hook():
            setattr(dispatcher, _HOOK, _FirstCalls(dispatcher))
    return cast(Loop, dispatcher)


@cache
def _has_hook() -> bool:
    try:
        probe = numba.njit()(lambda number: None)
        getattr(probe, _HOOK)
        setattr(probe, _HOOK, lambda given: lambda again: (given, again))
        return bool(probe(1) == (1, 1))
    except Exception:  # Whatever has changed.
        return False


class _FirstCalls:
    """Serves a loop's calls until it has machine code for them."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._load_or_compile = dispatcher, getattr(dispatcher, _HOOK)
        self._seconds_left = _ALLOWANCE

    def __call__(self, *arguments: Any) -> Callable[..., Any]:
        with clock.paused():
            if self._is_on_disk:
                return self._load_or_compile(*arguments)
            if self._seconds_left > 0 and os.environ.get("MISNASH_COMPILE") != "always":
                began = time.monotonic()
                has_run, result = interpret(self._dispatcher, arguments, self._seconds_left)
                self._seconds_left -= time.monotonic() - began
                if has_run:
                    return lambda *_: result
            return self._load_or_compile(*arguments)

    @cached_property
    def _is_on_disk(self) -> bool:
        return _is_on_disk(self._dispatcher)


class _Compiling(event.Listener):
    """While a loop of ours is compiled, the clock stands, and so does garbage collection."""

    def __init__(self) -> None:
        self._pauses: list[ExitStack] = []  # Numba compiles in one thread at a time.

    def on_start(self, happening: Any) -> None:
        self._pauses.append(pause := ExitStack())
        if happening.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            _tell_the_user()
            pause.enter_context(clock.paused())
            pause.enter_context(collection_paused())

    def on_end(self, happening: Any) -> None:
        self._pauses.pop().close()


@cache
def _watch_compiling() -> None:
    event.register("numba:compile", _Compiling())


@cache
def _tell_the_user() -> None:
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if is_watched and multiprocessing.parent_process() is None:
        print(_NOTE, file=sys.stderr, flush=True)
