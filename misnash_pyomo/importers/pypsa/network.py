"""A PyPSA network as plain tables, whether it came from PyPSA or from a folder of CSV files."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.names import cell_text

NO_INVESTMENT_PERIODS = (
    "The network has investment periods, and a market invests once. Import a network with the "
    "snapshots and the assets of one period."
)


@dataclass
class Component:
    """All parts of one kind. `attributes` is PyPSA's table of their types, units and defaults."""

    plural: str
    attributes: Any
    static: Any  # A DataFrame by name, with every attribute. With scenarios, the first one's.
    place: str  # For messages: a file, or such words as "the generators".
    rows: dict[str, int] = field(default_factory=dict)  # Of each name, in that file.
    series: dict[str, Any] = field(default_factory=dict)  # DataFrames of periods by names.
    by_scenario: dict[str, Any] = field(default_factory=dict)  # Static columns that differ.
    results: list[str] = field(default_factory=list)  # Series that PyPSA writes and never reads.
    piecewise: dict[str, list[str]] = field(default_factory=dict)  # Names, by attribute.

    def is_result(self, attribute: str) -> bool:
        return str(self.attributes["status"].get(attribute)).startswith("Output")


@dataclass
class Network:
    """Its periods are the snapshots of the first scenario, then those of the second, and so on."""

    components: dict[str, Component]
    snapshots: list[str]
    weightings: dict[str, Floats]  # By snapshot: objective, stores and generators.
    scenarios: dict[str, float] = field(default_factory=dict)  # With their probabilities.
    risk: dict[str, float] | None = None
    currency: str = ""

    def weighting(self, name: str) -> Floats:
        """A column, by period."""
        return np.tile(self.weightings[name], len(self.scenarios) or 1)[:, None]


@contextmanager
def quiet_pypsa() -> Iterator[Any]:
    """PyPSA, kept from looking for its updates, and from setting up the program's logging."""
    root, own, silence = logging.getLogger(), logging.getLogger("pypsa"), logging.NullHandler()
    level = own.level
    root.addHandler(silence)
    own.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            for kind in DeprecationWarning, FutureWarning:
                warnings.simplefilter("ignore", kind)
            try:
                import pypsa
            except ImportError as error:
                raise InputError(
                    f"Importing a PyPSA network needs PyPSA ({error}). Install it with: "
                    'pip install "misnash-pyomo[pypsa]"'
                ) from None
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    finally:
        root.removeHandler(silence)
        own.setLevel(level)


@cache
def empty_network(pypsa: Any) -> Any:
    """To read attributes and standard types from. It must not be changed."""
    return pypsa.Network()


def read_netcdf(pypsa: Any, path: Path) -> Network:
    network = pypsa.Network()
    try:
        network.import_from_netcdf(path.resolve())
    except MemoryError:
        raise InputError(f"{path} is too large for the memory.") from None
    except Exception as error:  # On a damaged file, its readers can raise any kind.
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"PyPSA cannot read {path} as a netCDF file ({type(error).__name__}: {cause})."
        ) from None
    return tables_of(network)


def tables_of(network: Any) -> Network:
    """Of a `pypsa.Network`, which is only read."""
    if network.snapshots.nlevels > 1:
        raise InputError(NO_INVESTMENT_PERIODS)
    scenarios = network.scenario_weightings["weight"].to_dict() if network.has_scenarios else {}
    weightings = network.snapshot_weightings
    return Network(
        {
            c.name: _component(c, network.snapshots, [*scenarios])
            for c in network.components.values()
        },
        list(map(cell_text, network.snapshots)),
        {name: weightings[name].to_numpy(float) for name in weightings},
        scenarios,
        network.risk_preference if scenarios else None,
    )


def _component(given: Any, snapshots: Any, scenarios: list[str]) -> Component:
    import pandas

    plural = given.list_name.replace("_", " ")
    statics = _by_scenario(pandas.DataFrame(given.static), scenarios, axis=0)
    first = statics[0]
    if any(set(static.index) != set(first.index) for static in statics):
        raise InputError(f"The scenarios must all have the same {plural}.")
    statics = [static if static is first else static.loc[first.index] for static in statics]
    found = Component(plural, given.defaults, first, f"the {plural}")
    for column in first:
        if not all(static[column].equals(first[column]) for static in statics[1:]):
            found.by_scenario[column] = pandas.DataFrame([static[column] for static in statics])
    for attribute, frame in given.dynamic.items():
        if frame.empty:
            continue
        if found.is_result(attribute):
            found.results.append(attribute)
            continue
        frames = _by_scenario(frame.reindex(snapshots), scenarios, axis=1)
        names = pandas.unique(frame.columns.get_level_values(-1))
        # A part may have a series in one scenario, and one value in another.
        found.series[attribute] = pandas.concat(
            own.assign(**{n: s.get(attribute, {}).get(n, np.nan) for n in names if n not in own})
            for own, s in zip(frames, statics, strict=True)
        )
    for attribute, curves in getattr(given, "piecewise", {}).items():
        found.piecewise[attribute] = list(curves.columns.get_level_values(0))
    return found


def _by_scenario(frame: Any, scenarios: list[str], axis: int) -> list[Any]:
    labels = frame.axes[axis]
    if labels.nlevels == 1:
        return [frame] * (len(scenarios) or 1)
    return [
        frame.loc(axis=axis)[labels.get_level_values(0) == name].droplevel(0, axis=axis)
        for name in scenarios
    ]
