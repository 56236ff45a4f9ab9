"""A network's parts of one kind as arrays, with an account of the attributes that were used."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.importers.pypsa.network import Network
from misnash_pyomo.importers.record import Record
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed, number_text
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.names import cell_text, tidy
from misnash_pyomo.tables.schema import folded, near_miss
from misnash_pyomo.tables.table import quoted

# PyPSA fills in these inputs by itself as it solves.
_DERIVED = ("name", "control", "v_nom", "carrier")
# PyPSA's own optimisation of one horizon does without these.
_IDLE = frozenset([
    "type", "q_set", "build_year", "lifetime", "weight", "length", "terrain_factor", "location",
    "v_mag_pu_set", "v_mag_pu_min", "v_mag_pu_max", "v_ang_min", "color", "nice_name",
    "max_growth", "max_relative_growth", "state_of_charge_initial_per_period",
    "cyclic_state_of_charge_per_period", "e_initial_per_period", "e_cyclic_per_period",
    "cyclic_delay", "efficiency",
])  # fmt: skip
_HOURS_A_YEAR = 8760


class Expansion(NamedTuple):
    """The `size` that is there, and the `cost` and the `room` of more, which are NaN without it."""

    grows: Mask
    size: Floats  # By period, since scenarios may differ in it.
    cost: Floats
    room: Floats


class Parts:
    """The active parts of one kind. Arrays by period have one row if nothing in them varies."""

    def __init__(self, network: Network, kind: str, record: Record) -> None:
        self.network, self._record = network, record
        self._component = network.components[kind]
        self.plural, self.place = self._component.plural, self._component.place
        self.static = self._component.static
        self.every_name = self.names
        self._used = set(_DERIVED)
        if "active" in self.static:
            self.leave_out("that are not active", ~self.flag("active"))

    def __len__(self) -> int:
        return len(self.static)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.static.index))

    def heading(self, wanted: str) -> str | None:
        """The column that is called so, in any case."""
        alike = (name for name in self.static if folded(tidy(str(name))) == folded(wanted))
        return wanted if wanted in self.static else next(alike, None)

    def text(self, attribute: str) -> list[str]:
        """PyPSA writes nan where a column of the user's own has no value."""
        cells = self._cells(attribute)
        texts = map(cell_text, cells.astype(object).where(cells.notna(), ""))
        return ["" if text == "nan" else text for text in texts]

    def buses(self, attribute: str) -> list[str]:
        buses, known = self.text(attribute), self.network.components["Bus"].static.index
        if (lost := ~self.static[attribute].isin(known).to_numpy()).any():
            bus = buses[lost.argmax()]
            hint = f" Did you mean {quoted(near)}?" if (near := near_miss(bus, [*known])) else ""
            self.reject(attribute, lost, f"is not a bus: it is {quoted(bus)}.{hint}")
        return buses

    def flag(self, attribute: str) -> Mask:
        return self.value(attribute) != 0

    def value(self, attribute: str) -> Floats:
        """NaN for an attribute that this version of PyPSA lacks."""
        if attribute not in self.static:
            return np.full(len(self), np.nan)
        return self._numbers(self._cells(attribute), attribute)

    def series(self, attribute: str) -> Floats:
        """Periods by parts."""
        values = self._by_period(attribute)
        default = self._component.attributes["default"].get(attribute)
        if isinstance(default, int | float) and not np.isnan(default):
            self.reject(attribute, np.isnan(values), "has gaps.")
        return values

    def expansion(self, size: str) -> Expansion:
        """`size` is p_nom, s_nom or e_nom."""
        grows, nominal = self.flag(f"{size}_extendable"), self.series(size)
        least, most, fixed = (self.value(f"{size}_{end}") for end in ("min", "max", "set"))
        self.reject(size, ~grows & (nominal < 0), "must not be negative.")
        self.reject(f"{size}_min", grows & (least > most), f"is above its {size}_max.")
        least, most = (np.where(np.isnan(fixed), end, fixed) for end in (least, most))
        cost = self._capital_cost()
        self.reject("overnight_cost", grows & np.isnan(cost), "needs a discount_rate.")
        spared = np.where(grows & (cost != 0), nominal[0] - least, 0) * np.nan_to_num(cost)
        self.count(
            f"that are extendable from {size}_min, where PyPSA's objective takes off the capital "
            f"cost of {size} (costs here differ from it by {number_text(spared.sum())})",
            spared != 0,
        )
        cost, room = (np.where(grows, values, np.nan) for values in (cost, most - least))
        return Expansion(grows, np.where(grows, least, nominal), cost, room)

    def freeze(self, size: str, parts: Any, why: str) -> None:
        """Keep those `parts` that are extendable at their optimised size, if they have one."""
        grows, best = self.flag(f"{size}_extendable"), self.value(f"{size}_opt")
        which = f"{size}_opt" if best.any() else size
        self.count(f"that are extendable, fixed at {which} since {why}", frozen := grows & parts)
        built = np.clip(self.value(which), *(self.value(f"{size}_{end}") for end in ("min", "max")))
        changed = {
            size: np.where(frozen, built, self.value(size)),
            f"{size}_extendable": grows & ~frozen,
        }
        self.static = self.static.assign(**changed)

    def use(self, attributes: Collection[str]) -> None:
        for attribute in filter(self.static.__contains__, attributes):
            self._cells(attribute)

    def reject(self, attribute: str, parts: Any, cause: str) -> None:
        if (broken := np.atleast_2d(parts).any(axis=0)).any():
            name, rows = self.names[broken.argmax()], self._component.rows
            place = f"{self.place}, row {rows[name]}" if rows else f"Among {self.place}"
            more = f" So it is with {broken.sum() - 1:,} more." if broken.sum() > 1 else ""
            raise InputError(f"{place}: the {attribute} of {quoted(name)} {cause}{more}")

    def count(self, what: str, parts: Any) -> None:
        self._record.count(f"{self.plural} {what}", parts)

    def leave_out(self, what: str, parts: Any) -> None:
        self.count(f"{what}, left out", parts)
        self.static = self.static[~np.atleast_2d(parts).any(axis=0)]

    def name_the_rest(self) -> None:
        """Each attribute that is set, each column and each series that nothing has asked for."""
        component, known = self._component, self._component.attributes.index
        for column in [c for c in self.static if c not in self._used] if len(self) else ():
            if component.is_result(column) or not (is_set := self._is_set(column)).any():
                continue
            if column not in known:
                meant = near_miss(str(column), [*known, "owner"])
                leave_out(self.place, "column", str(column), meant=meant)
            elif column in _IDLE:
                leave_out(self.place, "column", column, why="no effect in PyPSA's optimum either")
            else:
                self.count(f"whose {column} is left out", is_set)
        for attribute, frame in component.series.items():
            if attribute not in known or not component.attributes.at[attribute, "varying"]:
                leave_out(self.place, "series", attribute, meant=near_miss(attribute, [*known]))
                continue
            for name in map(str, frame.columns.difference(component.static.index)):
                meant = near_miss(name, self.every_name)
                leave_out(f"the {attribute} of {self.place}", "column", name, meant=meant)
            own = self.static[attribute]
            is_set = own.notna() & (own != component.attributes.at[attribute, "default"])
            if hidden := list(own.index[is_set & own.index.isin(frame.columns)]):
                why = f"its series overrides it for {listed(hidden)}"
                leave_out(self.place, "column", attribute, why=why)
        if not self.network.components["Bus"].results:  # Then PyPSA did not write these.
            for attribute in component.results:
                leave_out(self.place, "series", attribute, why="a result in PyPSA, not an input")
        for attribute, names in component.piecewise.items():
            self.count(f"whose piecewise {attribute} is left out", self.static.index.isin(names))

    def _is_set(self, column: str) -> Mask:
        default = self._component.attributes["default"].get(column, "")
        if isinstance(default, int | float | np.number | np.bool_):
            values = self._by_period(column)
            return ~np.isnan(values) & (values != default)
        return np.array([text not in ("", "None", default) for text in self.text(column)], bool)

    def _capital_cost(self) -> Floats:
        """For the whole horizon. Newer versions of PyPSA also annuitise, and add fixed costs."""
        import pandas

        def expected(attribute: str) -> Any:
            values = self._scenario_values(attribute)
            weights = [*self.network.scenarios.values()] if len(values) > 1 else [1]
            return pandas.Series(np.dot(weights, values))

        if "overnight_cost" not in self.static:
            return np.asarray(expected("capital_cost"))
        from pypsa.costs import periodized_cost

        costs = {name: expected(name) for name in ("capital_cost", "overnight_cost", "fom_cost")}
        terms = {"discount_rate": np.nan, "lifetime": np.inf}
        if costs["overnight_cost"].notna().any():
            terms = {name: pandas.Series(self.value(name)) for name in terms}
        years = self.network.weightings["objective"].sum() / _HOURS_A_YEAR
        return np.asarray(periodized_cost(**costs, **terms, nyears=years), float)

    def _by_period(self, attribute: str) -> Floats:
        values = self._scenario_values(attribute)
        varying = self._component.series.get(attribute)
        has = self.static.index.isin([] if varying is None else varying.columns)
        if has.any() or len(values) > 1:
            values = np.repeat(values, len(self.network.weighting("objective")) // len(values), 0)
        if varying is not None and has.any():
            values[:, has] = self._numbers(varying[self.static.index[has]], attribute)
        return values

    def _scenario_values(self, attribute: str) -> Floats:
        self._used.add(attribute)
        if (differing := self._component.by_scenario.get(attribute)) is None:
            return self.value(attribute)[None]
        return self._numbers(differing[self.static.index], attribute)

    def _cells(self, attribute: str) -> Any:
        self._used.add(attribute)
        if (differing := self._component.by_scenario.get(attribute)) is not None:
            what = f"{self.plural} whose {attribute} differs by scenario, given the first one's"
            self._record.changes[what] = int((differing.nunique(dropna=False) > 1).sum())
        return self.static[attribute]

    def _numbers(self, cells: Any, attribute: str) -> Floats:
        try:
            return cells.to_numpy(float, copy=True)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The {attribute} of the {self.plural} must be numbers: {error}."
            ) from None
