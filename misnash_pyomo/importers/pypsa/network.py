"""Opens a network with PyPSA, and gives its components as arrays."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.importers.record import Record
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.names import cell_text

# Attributes that PyPSA's own optimisation of one horizon does not use, or only through others.
_IDLE = frozenset(
    [
        "name",
        "type",
        "carrier",
        "control",
        "q_set",
        "active",
        "build_year",
        "lifetime",
        "weight",
        "length",
        "terrain_factor",
        "overnight_cost",
        "discount_rate",
        "fom_cost",
        "capital_cost",
        "x",
        "r",
        "g",
        "b",
        "model",
        "num_parallel",
        "tap_ratio",
        "tap_side",
        "tap_position",
        "state_of_charge_initial_per_period",
        "cyclic_state_of_charge_per_period",
        "e_initial_per_period",
        "e_cyclic_per_period",
        "cyclic_delay",
    ]
)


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


def open_network(pypsa: Any, given: Any) -> Any:
    """A network of our own, with the reactances that its lines' types imply."""
    if not isinstance(given, pypsa.Network | str | os.PathLike):
        raise InputError(
            f"A network is a folder, a netCDF file or a pypsa.Network, not {type(given).__name__}."
        )
    network = given if isinstance(given, pypsa.Network) else _read(pypsa, Path(given))
    if network.has_scenarios:
        raise InputError("The network has scenarios. Import one: network.get_scenario(name).")
    if network.snapshots.nlevels > 1:
        raise InputError(
            "The network has investment periods, and a market invests once. Import a network "
            "with the snapshots and the assets of one period."
        )
    if len(network.components["Bus"].static) == 0:
        raise InputError("The network has no buses.")
    try:
        network = _copy(network) if network is given else network
        network.calculate_dependent_values()
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"PyPSA finds the network inconsistent: {error}") from None
    return network


def _copy(network: Any) -> Any:
    """PyPSA refuses to copy a network together with the model that it has solved."""
    model, network._model = network._model, None
    try:
        return network.copy()
    finally:
        network._model = model


def _read(pypsa: Any, path: Path) -> Any:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.is_dir() and not (path / "buses.csv").exists():
        raise InputError(f"{path} is not a PyPSA network: it has no buses.csv.")
    network = pypsa.Network()
    try:
        (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(
            path.resolve()
        )
    except MemoryError:
        raise InputError(f"{path} is too large for the memory.") from None
    except Exception as error:  # On a damaged file, its readers can raise any kind.
        cause = str(error).strip().partition("\n")[0]
        form = "a folder of CSV files" if path.is_dir() else "a netCDF file"
        raise InputError(
            f"PyPSA cannot read {path} as {form} ({type(error).__name__}: {cause})."
        ) from None
    return network


class Parts:
    """The active components of one kind. It knows which attributes were asked for."""

    def __init__(self, network: Any, kind: str, record: Record) -> None:
        self._component, self._record = network.components[kind], record
        self._snapshots = network.snapshots
        self.plural = self._component.list_name.replace("_", " ")
        self.every_name = list(map(str, self._component.static.index))
        self.static = self._component.static
        self._used = set(_IDLE)
        if "active" in self.static:
            self.leave_out("that are not active", ~self.static["active"].to_numpy(bool))

    def __len__(self) -> int:
        return len(self.static)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.static.index))

    def text(self, attribute: str) -> list[str]:
        self._used.add(attribute)
        cells = self.static[attribute]
        return [cell_text(cell) for cell in cells.astype(object).where(cells.notna(), "")]

    def buses(self, attribute: str, known: set[str]) -> list[str]:
        buses = self.text(attribute)
        if lost := [name for name, bus in zip(self.names, buses, strict=True) if bus not in known]:
            raise InputError(f"The {attribute} of the {self.plural} {listed(lost)} is not a bus.")
        return buses

    def flag(self, attribute: str) -> Mask:
        return self.value(attribute) != 0

    def value(self, attribute: str) -> Floats:
        self._used.add(attribute)
        return self._numbers(self.static[attribute], attribute)

    def series(self, attribute: str) -> Floats:
        """Snapshots by components, or one row if none of them varies."""
        values = self.value(attribute)[None]
        varying = self._component.dynamic.get(attribute)
        if varying is None or not (has := self.static.index.isin(varying.columns)).any():
            return values
        values = np.repeat(values, len(self._snapshots), axis=0)
        given = varying.reindex(index=self._snapshots, columns=self.static.index[has])
        values[:, has] = self._numbers(given, attribute)
        default = self._component.defaults["default"].get(attribute)
        if np.isnan(values).any() and isinstance(default, int | float) and not np.isnan(default):
            name = self.names[np.isnan(values).any(axis=0).argmax()]
            raise InputError(f"The {attribute} of {name!r}, among the {self.plural}, has gaps.")
        return values

    def capital_cost(self) -> Floats:
        """For the whole horizon. Newer versions of PyPSA also annuitise, and add fixed costs."""
        if not hasattr(type(self._component), "periodized_cost"):
            return self.value("capital_cost")
        return self._component.periodized_cost.to_pandas()[self.static.index].to_numpy(float)

    def built(self, size: str) -> Floats:
        """The size of parts in which a market cannot invest."""
        grows, least, most = self.flag(f"{size}_extendable"), *self.bounds(size)
        best = self.value(f"{size}_opt")
        which = f"{size}_opt" if best.any() else size
        self.count(f"that are extendable, fixed at {which} with no capital cost", grows)
        return np.where(grows, np.clip(self.value(which), least, most), self.value(size))

    def bounds(self, size: str) -> tuple[Floats, Floats]:
        return self.value(f"{size}_min"), self.value(f"{size}_max")

    def count(self, what: str, parts: Any) -> None:
        self._record.count(f"{self.plural} {what}", parts)

    def leave_out(self, what: str, parts: Any) -> None:
        self.count(f"{what}, left out", parts)
        self.static = self.static[~np.atleast_2d(parts).any(axis=0)]

    def count_the_rest(self) -> None:
        """Count each attribute that is set, and that nothing has asked for."""
        defaults = self._component.defaults
        inputs = defaults.index[defaults["status"].str.startswith("Input")]
        for attribute in [name for name in inputs if name not in self._used] if len(self) else ():
            default = defaults.at[attribute, "default"]
            if attribute in self.static and isinstance(default, int | float | np.number | np.bool_):
                values = self.series(attribute)
                is_set = ~np.isnan(values) & (values != default)
                self.count(f"whose {attribute} is left out", is_set)
        for attribute, curves in getattr(self._component, "piecewise", {}).items():
            has_curve = self.static.index.isin(curves.columns.get_level_values(0))
            self.count(f"whose piecewise {attribute} is left out", has_curve)

    def _numbers(self, cells: Any, attribute: str) -> Floats:
        try:
            return cells.to_numpy(float, copy=True)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The {attribute} of the {self.plural} must be numbers: {error}."
            ) from None
