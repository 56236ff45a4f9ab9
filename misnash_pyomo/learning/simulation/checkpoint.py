"""Saves a simulation as it goes, and takes it up again."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from misnash_pyomo.learning.algorithms.fixed_point import default_planning
from misnash_pyomo.learning.simulation.loop import Simulation
from misnash_pyomo.learning.storage.state import (
    locked,
    read_state,
    reading,
    stored_array,
    stored_solver,
    write_state,
)
from misnash_pyomo.learning.storage.stored_market import market_digest
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.errors import InputError, warn

_SECONDS_BETWEEN_SAVES = 0.5
# Where saving is slow it is done less often, so that it takes at most this share of the time.
_SAVING_SHARE = 0.05
_LOCK_SECONDS = 1.0
_PLAIN_SETTINGS = (
    "unknown", "seed", "noise", "distribution", "private_noise", "bounds", "forgetting", "probing",
    "jump", "autocorrelation", "correlation", "planning",
)  # fmt: skip
_TOO_LONG_TO_SHOW = ("belief", "bounds", "regularization")


class Checkpoint:
    """`goal` is what a resumed run may change: its `steps`, `precision` and `solver`."""

    def __init__(self, path: Path, simulation: Simulation, goal: dict[str, Any]) -> None:
        self.path, self._simulation, self._goal = path, simulation, goal
        self._settings = simulation.settings()
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._interrupted = False

    @contextmanager
    def saving(self, resume: bool) -> Iterator[None]:
        """Hold the state's lock, and have Ctrl-C wait for the end of a step."""
        with locked(self.path, _LOCK_SECONDS):
            if self.path.exists():
                self._take_up(_read(self.path), resume)
            elif resume:
                warn(f"There is no state at {self.path} to resume, so the run starts at step 0.")
            with self._deferring_interrupts():
                yield
                self._save(finished=True)

    def after_step(self) -> None:
        if self._interrupted or time.monotonic() >= self._due:
            self._save(finished=False)

    def _save(self, *, finished: bool) -> None:
        began = time.monotonic()
        body = {"settings": self._settings, "goal": self._goal, "finished": finished}
        write_state(self.path, "simulation", body | self._simulation.snapshot())
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _SAVING_SHARE)
        if self._interrupted:
            warn(f"Saved step {self._simulation.step} in {self.path}. Resume to go on from there.")
            raise KeyboardInterrupt

    def _take_up(self, saved: dict[str, Any], resume: bool) -> None:
        with reading(self.path):
            settings = {name: saved["settings"][name] for name in self._settings}
            finished = saved["finished"]
        if not resume:
            if not finished:
                warn(f"Starting again, in place of the unfinished run in {self.path}.")
            return
        for name, value in self._settings.items():
            if settings[name] == value:
                continue
            if name == "market":
                raise _another_market(self.path)
            was = (
                f"other {name} values"
                if name in _TOO_LONG_TO_SHOW
                else f"{name} {settings[name]}, not {value}"
            )
            raise InputError(f"{self.path} was saved with {was}. Resume with the same settings.")
        with reading(self.path):
            self._simulation.restore(saved)
        if self._simulation.step > self._goal["steps"]:
            raise InputError(
                f"{self.path} is at step {self._simulation.step}, past the {self._goal['steps']} "
                "steps asked for."
            )

    @contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C is noted; a second one stops at once, keeping the last save."""

        def note(*_: Any) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not (ours and threading.current_thread() is threading.main_thread()):
            yield
            return
        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def resumed_options(path: Path, market: Market, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `learn` that a saved run was started with, where `given` has no other."""
    if not path.exists():
        return given
    saved = _read(path)
    with reading(path):
        settings, goal = dict(saved["settings"]), saved["goal"]
        is_same = settings["market"] == market_digest(market)
    if not is_same:
        raise _another_market(path)
    with reading(path):
        options = {name: settings[name] for name in _PLAIN_SETTINGS}
        options |= {name: goal[name] for name in ("steps", "precision", "solver")}
        options["belief"] = market.with_demand(
            **{
                name: stored_array(settings["belief"][name], market.intercept.shape, math.nan)
                for name in ("intercept", "slope")
            }
        )
    if given.get("unknown", options["unknown"]) != options["unknown"]:
        # These would be refused first, and hide the cause.
        del options["bounds"], options["probing"], options["planning"]
    if "solver" not in given:
        stored_solver(path, options["solver"])
    return options | given


def _read(path: Path) -> dict[str, Any]:
    """A saved simulation. Version 1 had independent noise, and 1 and 2 the default planning."""
    saved = read_state(path, "simulation")
    with reading(path):
        planning = default_planning(saved["settings"]["unknown"])
        earlier = {"autocorrelation": 0.0, "correlation": 0.0, "planning": planning}
        saved["settings"] = earlier | saved["settings"]
    return saved


def _another_market(path: Path) -> InputError:
    return InputError(f"{path} was saved for another market, so it cannot resume.")
