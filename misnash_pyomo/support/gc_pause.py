"""Pauses garbage collection while many objects are made."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Each collection would walk all that is in memory. Pyomo's PauseGC raises under threads."""
    with ExitStack() as stack:
        if gc.isenabled():
            stack.callback(gc.enable)
            gc.disable()
        yield
