"""A learner that lives in a file, and takes real prices as they come."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from misnash_pyomo.learning.algorithms.fixed_point import FixedPointLearner
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import PerNode, per_node, sales_per_node
from misnash_pyomo.learning.estimation.price_history import PriceHistory, read_history
from misnash_pyomo.learning.live.calendar import place
from misnash_pyomo.learning.live.feeding import Fed, feed
from misnash_pyomo.learning.live.version_1 import drafted_from_json, replayed
from misnash_pyomo.learning.storage.database import WAIT_SECONDS, Database
from misnash_pyomo.learning.storage.state import (
    is_database,
    locked,
    read_state,
    reading,
    stored_count,
    stored_solver,
)
from misnash_pyomo.learning.storage.stored_learner import StoredLearner
from misnash_pyomo.learning.storage.stored_market import (
    market_digest,
    plain_market,
    stored_digest,
    stored_market,
)
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import warn_unless_unique
from misnash_pyomo.support.checks import whole_number
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.timestamps import parse_timestamps

if TYPE_CHECKING:
    import pandas

_LAST_STEP = 2**53 - 2


class LiveLearner:
    """A `FixedPointLearner` in a file, for real prices. Every call reads the file afresh.

    Args:
        path: A state that `start` made.
        market: If given, a state that was started from any other market is refused.
        solver: Replaces the one that the state names, for this object's calls.

    Example:
        ```python
        believed = mn.Market.from_arrays([80], [1], cost=[[10], [20]], capacity=50)
        live = mn.LiveLearner.start("firm.state", believed)
        live.observe("2031-02-01 08:00", {"node1": 41.5})
        print(mn.LiveLearner("firm.state").plan().sales)
        ```
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        market: Market | None = None,
        *,
        solver: str | None = None,
    ) -> None:
        self.path, self._solver = Path(path), solver
        with self._opened() as state:
            start = state.document("start")
        if market is None:
            return
        with reading(self.path):
            known = stored_digest(start["market"])
        if known != market_digest(market):
            raise InputError(f"{self.path} was started from another market.")

    @classmethod
    def start(
        cls,
        path: str | os.PathLike[str],
        market: Market,
        unknown: str = "intercept",
        *,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        planning: str | None = None,
        forgetting: float | str = 1.0,
        probing: float | None = None,
        solver: str = "auto",
    ) -> LiveLearner:
        """Create a state. It replaces no file.

        Args:
            path: The file to create.
            market: The initial belief. The state keeps a copy.
            unknown: As for `FixedPointLearner`.
            bounds: As for `FixedPointLearner`.
            planning: As for `FixedPointLearner`. With real prices, give `"belief"`.
            forgetting: As for `FixedPointLearner`.
            probing: As for `FixedPointLearner`.
            solver: As for `FixedPointLearner`.
        """
        learner = StoredLearner(
            market, unknown, bounds=bounds, planning=planning, forgetting=forgetting,
            probing=probing, solver=solver,
        )  # fmt: skip
        learner.keep_record()
        warn_unless_unique(market)
        settings = learner.settings() | {"solver": solver}
        with locked(Path(path), WAIT_SECONDS):
            if Path(path).exists():
                cls(path, market)
                raise InputError(f"{path} already holds a learner. Delete it to start again.")
            with Database.drafted(Path(path)) as state:
                state.set_document("start", {"market": plain_market(market), "settings": settings})
                state.set_document("learner", learner.snapshot())
                state.commit()
        return cls(path, solver=solver)

    @property
    def step(self) -> int:
        """The step to plan and feed next."""
        with self._opened() as state:
            saved = state.document("learner")
        with reading(self.path):
            return stored_count(saved["step"])

    def learner(self) -> FixedPointLearner:
        """A copy of the learner as it stands. What is done to the copy is not saved."""
        with self._opened() as state:
            return self._load(state)

    def record(self) -> pandas.DataFrame:
        """The mean absolute errors of its prices one step ahead, beside those of the last price."""
        with self._opened() as state:
            record = self._load(state).record
        assert record is not None
        return record.frame()

    def plan(self) -> Plan:
        """The plan for the next step."""
        return self._planner().decide()

    def observe(
        self, step: int | str | date, prices: PerNode, sales: PerNode | None = None
    ) -> bool:
        """Feed the prices of one step, or of one time. False if they were fed before.

        Args:
            step: A step's number, or a timestamp.
            prices: As for `FixedPointLearner.observe`. With a timestamp, always one per node.
            sales: The same.
        """
        return self._observe(step, prices, sales).changed

    def observe_table(
        self,
        table: Any,
        *,
        sales: Any = None,
        columns: Mapping[str, str] | None = None,
        day_first: bool | None = None,
    ) -> list[int]:
        """Feed a price history, and return the new steps. If any is refused, none of it is kept.

        Args:
            table: A file or a pandas table, or a list of them.
            sales: The same, for tables of sales whose columns are headed by zones alone.
            columns: The headings of `step`, `node`, `price` and `sales`, where they do not say.
            day_first: Whether 01/02/2031 is in February, where no date shows it.
        """
        return self._observe_table(table, sales=sales, columns=columns, day_first=day_first).steps

    def _observe(
        self, step: Any, prices: PerNode, sales: PerNode | None, day_first: bool | None = None
    ) -> Fed:
        return self._feed(lambda market: _one_step(step, prices, sales, market, day_first))

    def _observe_table(self, table: Any, **options: Any) -> Fed:
        return self._feed(lambda market: read_history(table, market, **options))

    def _feed(self, read: Callable[[Market], PriceHistory]) -> Fed:
        with locked(self.path, WAIT_SECONDS), self._opened() as state:
            learner = self._load(state)
            history = read(learner.market)
            fed = feed(state, learner, place(history, learner.market, state, learner.step))
        return fed._replace(notes=history.notes)

    def _planner(self) -> FixedPointLearner:
        """A copy that is good for plans alone."""
        with self._opened() as state:
            learner = self._load(state, plans_only=True)
        learner.weigh_next_plan()
        return learner

    def _opened(self) -> AbstractContextManager[Database]:
        try:
            if not is_database(self.path):
                return drafted_from_json(self.path, read_state(self.path, "live"))
        except InputError:
            if not is_database(self.path):  # Else another command has just migrated it.
                raise
        return Database.opened(self.path)

    def _load(self, state: Database, *, plans_only: bool = False) -> StoredLearner:
        start, saved = state.document("start"), state.document("learner")
        with reading(self.path):
            stored, settings = start["market"], start["settings"]
            options = {name: settings[name] for name in ("bounds", "forgetting", "probing")}
            options["planning"] = settings.get("planning")  # Versions 1 and 2 had the default.
            unknown, solver = settings["unknown"], settings["solver"]
        market = stored_market(self.path, stored)
        solver = self._solver or stored_solver(self.path, solver)

        def fresh() -> StoredLearner:
            learner = StoredLearner(market, unknown, solver=solver, **options)
            learner.keep_record()
            return learner

        learner = fresh()  # Outside `reading`: a missing solver is no fault of the file.
        if "batches" not in saved and not plans_only:
            saved |= replayed(state, fresh())
        with reading(self.path):
            learner.restore(saved)
        return learner

    def __repr__(self) -> str:
        return f"<LiveLearner: {self.path}>"


def _one_step(
    step: Any, prices: PerNode, sales: PerNode | None, market: Market, day_first: bool | None
) -> PriceHistory:
    """The arguments of `observe` as a history."""
    times, shape = None, market.intercept.shape
    if isinstance(step, str | date | np.datetime64):
        times = parse_timestamps([str(step)], day_first=day_first)
        if not times.dated[0]:
            raise InputError(f"step must be a whole number, or a timestamp, not {step!r}.")
        step, shape = 0, shape[-1:]
    elif whole_number("step", step, 0) > _LAST_STEP:
        raise InputError(f"step must be at most {_LAST_STEP}, not {step}.")
    if len(shape) > 1 and isinstance(prices, dict) and any(map(np.isscalar, prices.values())):
        raise InputError(
            f"Step {step} has {shape[0]} periods, so one price per node is not enough: give the "
            "time of the prices in place of the step, or prices for all periods."
        )
    seen = per_node("prices", prices, market, shape).ravel()
    sold = sales_per_node({} if sales is None else sales, market, shape).ravel()
    period, node = np.divmod(np.arange(len(seen)), shape[-1])
    if np.isinf(seen).any():
        name = market.nodes[node[np.isinf(seen).argmax()]]
        raise InputError(f"The price at node {name!r} must be finite.")
    steps = np.full(len(seen), step, np.int64)
    return PriceHistory(
        market.nodes, steps, node, seen, sold, times, period if len(shape) > 1 else None, {}, {}, []
    )
