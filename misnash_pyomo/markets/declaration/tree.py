"""Time as one axis of periods, each with a predecessor and a probability.

A horizon is a tree with one scenario. With several, a market's data has one period for each node
of the tree, and keeps the periods that the user gave as its `calendar`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.data import (
    DURATION,
    PERIODS,
    Column,
    Data,
    Rule,
    TableKey,
    positive,
)
from misnash_pyomo.support.arrays import Floats, Indices, Mask

SCENARIOS = TableKey("scenarios", "scenario", must_be_named=True)
PROBABILITY = Column(SCENARIOS, "probability", constant=True)
PARENT = Column(SCENARIOS, "parent", -1, refers=SCENARIOS)
BRANCH = Column(SCENARIOS, "from", -1, refers=PERIODS)
CALENDAR = "calendar"
EXPECTED = "expected"  # Stands for the expectation in a column of scenarios.

_ROUNDING = 1e-3  # Lets three thirds be written 0.3333.


class Tree:
    """`nodes[s,t]` is the period of the axis that scenario `s` is in at the calendar's time `t`."""

    def __init__(self, data: Data) -> None:
        calendar = data.given_names.get(CALENDAR, data.names(PERIODS))
        self.has_scenarios, self.has_calendar = data.count(SCENARIOS) > 0, len(calendar) > 0
        given = data[PROBABILITY] if self.has_scenarios else np.ones(1)
        self.probabilities: Floats = given / given.sum()
        owners, times = np.indices((len(given), max(len(calendar), 1)))
        is_own = np.ones(owners.shape, bool)
        if self.has_scenarios:
            is_own = times >= data[BRANCH][:, None]
            while (shared := ~is_own[owners, times]).any():
                owners = np.where(shared, data[PARENT][owners], owners)
        self.nodes: Indices = (np.cumsum(is_own).reshape(is_own.shape) - 1)[owners, times]
        # For each period of the axis: the scenario that it belongs to, and its time.
        self.scenario, self.time = np.nonzero(is_own)
        self.previous: Indices = self.nodes[self.scenario, self.time - 1]
        self.is_first: Mask = self.time == 0
        chances = np.repeat(self.probabilities, self.nodes.shape[1])
        self.probability: Floats = np.bincount(self.nodes.ravel(), chances).astype(float)

    @property
    def paths(self) -> Mask:
        """Periods by scenarios: which pass through each."""
        return np.arange(len(self.time))[:, None] == self.nodes[:, self.time].T

    def by_scenario(self, values: Any) -> Any:
        """An array along the axis, with axes of scenarios and of the calendar in its place."""
        if not self.has_scenarios:
            return values
        return values[self.nodes if self.has_calendar else self.nodes[:, 0]]

    def on_axis(self, values: Any) -> Any:
        """The inverse of `by_scenario`, for one value per row."""
        return values.reshape(*self.nodes.shape, -1)[self.scenario, self.time]

    def contradictions(self, values: Floats) -> Mask:
        """Scenarios by calendar by rows: where one differs from its parent before it branches."""
        return ~np.isclose(values, self.on_axis(values)[self.nodes], 1e-12, 0, equal_nan=True)


def tree_of(data: Data) -> Tree:
    return data.derived(Tree)


def weights(data: Data) -> Floats:
    """Each period's duration times its probability. A market without periods has one of 1."""
    return data[DURATION] * tree_of(data).probability if data.count(PERIODS) else np.ones(1)


def tree_rules(data: Data) -> Iterator[Rule]:
    """What the table of scenarios must satisfy before a tree can be made of it."""
    if not (count := data.count(SCENARIOS)):
        return
    yield (rule := positive(data, PROBABILITY))
    total = float(data[PROBABILITY].sum())
    last = (np.arange(count) == count - 1) & (not rule.broken.any())
    cause = f"brings the sum of the probabilities to {total:g}, which must be 1"
    yield Rule(PROBABILITY, last & (abs(total - 1) > _ROUNDING), cause)
    cause = f"belongs to a scenario named {EXPECTED!r}, which results use for the mean. Rename it"
    yield Rule(PROBABILITY, np.array(data.names(SCENARIOS)) == EXPECTED, cause)
    parent, ancestor, circling = data[PARENT], data[PARENT], np.zeros(count, bool)
    for _ in range(count):
        circling |= ancestor == np.arange(count)
        ancestor = np.where(ancestor < 0, -1, parent[ancestor])
    yield Rule(PARENT, circling, "leads back to this scenario, in a circle of parents")
    cause = "needs a period in the column from: the first in which the two can be told apart"
    yield Rule(PARENT, (parent >= 0) & (data[BRANCH] < 0), cause)
    yield Rule(BRANCH, (parent < 0) & (data[BRANCH] > 0), "needs a parent to branch from")


def on_tree(data: Data) -> Data:
    """From the periods that the user gave, and series that may have the scenarios as a first axis.

    A series by scenario always has three axes, with one period if the market has none.
    """
    if not data.count(SCENARIOS):
        return data
    tree, scenarios, calendar = Tree(data), data.names(SCENARIOS), data.names(PERIODS)
    labels = [
        f"{scenarios[s]}/{calendar[t]}" if calendar else scenarios[s]
        for s, t in zip(tree.scenario.tolist(), tree.time.tolist(), strict=True)
    ]
    columns = dict(data.columns)
    for key, values in columns.items():
        if values.ndim == 3:
            columns[key] = tree.on_axis(values)
        elif values.ndim == 2 or key[0] == PERIODS.name:
            columns[key] = values[tree.time]
    return Data({**data.given_names, CALENDAR: list(calendar), PERIODS.name: labels}, columns)


def off_tree(data: Data) -> Data:
    """The inverse of `on_tree`. A series that is the same in all scenarios has two axes."""
    if CALENDAR not in data.given_names:
        return data
    tree, columns = tree_of(data), dict(data.columns)
    for key, values in columns.items():
        if values.ndim == 2 or key[0] == PERIODS.name:
            spread = values[tree.nodes]
            alike = all(np.array_equal(spread[0], other, equal_nan=True) for other in spread[1:])
            columns[key] = spread[0 if tree.has_calendar else (0, 0)] if alike else spread
    names = {name: rows for name, rows in data.given_names.items() if name != PERIODS.name}
    calendar = names.pop(CALENDAR)
    return Data(names | ({PERIODS.name: calendar} if calendar else {}), columns)
