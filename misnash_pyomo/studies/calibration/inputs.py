"""The inputs that a calibration fits: their starts, their bounds, and the market at any values."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.competition import with_contract_cover
from misnash_pyomo.studies.sweep import CONTRACT_COVER, Sweep
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.checks import number
from misnash_pyomo.support.errors import InputError

CONDUCT = "conduct"
_FIRST_COVER = 0.5
# An input that may not be 0 stays above this share of its start. One that may be this many times
# its start has no bound.
_LEAST_SHARE, _UNBOUNDED = 1e-3, 1e6
_BISECTIONS = 60


class Value(NamedTuple):
    """One number to fit. A factor multiplies the market's own values."""

    input: str
    firm: str  # Empty unless the input is fitted for each firm.
    is_factor: bool
    start: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.input} of {self.firm}" if self.firm else self.input


class Inputs:
    """`requests` are as `calibrate` takes them: `elasticity`, or with a start `elasticity=0.3`."""

    def __init__(self, market: Market, requests: Sequence[str], *, by_firm: bool) -> None:
        self.market, self.requests, self.by_firm = market, list(requests), by_firm
        self._strategic = _strategic_firms(market)
        self._taken: dict[tuple[str, str], list[tuple[str, Any]]] = {}
        self.values = [value for request in requests for value in self._values_of(request)]
        self.start, self.low, self.high = (
            np.array([getattr(value, end) for value in self.values], float)
            for end in ("start", "low", "high")
        )
        self._names = np.array([value.input for value in self.values], str)
        self.has_cover = CONTRACT_COVER in self._names
        # Conduct and contracts leave perfect competition as it is.
        self.moves_competition = ~np.isin(self._names, [CONTRACT_COVER, CONDUCT])
        is_share = ~self.moves_competition | (self.start == 0)
        self.sizes: Floats = np.where(is_share, 1.0, np.abs(self.start))

    def applied(self, numbers: Floats, competition: Callable[[Market], Outcome]) -> Market:
        """The market at these values. Contracts cover a share of the sales in `competition`."""
        market = self.market
        for value, given in zip(self.values, numbers.tolist(), strict=True):
            if value.input != CONTRACT_COVER and not value.firm:
                market = _set(market, value.input, value.is_factor, given)
        if self.by_firm and CONDUCT in self._names:
            market = _with_conducts(market, self._of_firms(CONDUCT, numbers))
        if not self.has_cover:
            return market
        market = with_contract_cover(market, competition(market), 1.0)
        cover = numbers[self._names == CONTRACT_COVER]
        if self.by_firm:
            cover = self._of_firms(CONTRACT_COVER, numbers)[market.column("contracts", "firm")]
        sold = cover * market.column("contracts", "quantity")
        return Market.from_data(market.data.changed({("contracts", "quantity"): sold}))

    def _of_firms(self, name: str, numbers: Floats) -> Floats:
        values = np.zeros(len(self.market.firms))
        values[self._strategic] = numbers[self._names == name]
        return values

    def _values_of(self, request: str) -> list[Value]:
        name, equals, start = (part.strip() for part in request.partition("="))
        sweep = Sweep.of(name, [start if equals else 0])
        name, (given,) = sweep.name, sweep.values.values()
        if name not in (CONTRACT_COVER, CONDUCT):
            return [self._column_value(sweep, given if equals else None)]
        if not len(self._strategic):
            raise InputError(f"Every firm takes prices, so there is no {name} to fit.")
        if name == CONTRACT_COVER:
            self._take(name, "contracts", "quantity", True)
            starts = np.full(len(self.market.firms), given if equals else _FIRST_COVER)
        else:
            self._take(name, *sweep.cells(self.market))
            starts = _highest_conducts(self.market)
            if equals:
                first = given / 100 if sweep.relative else given
                starts = np.full(len(starts), number("The start of conduct", first, 0, 1))
        if not self.by_firm:
            return [Value(name, "", False, float(starts[self._strategic].mean()), 0.0, 1.0)]
        firms = self.market.firms
        return [Value(name, firms[f], False, float(starts[f]), 0.0, 1.0) for f in self._strategic]

    def _column_value(self, sweep: Sweep, start: float | None) -> Value:
        """One value for all the cells if they have one now, and otherwise a factor on them."""
        name, (table, column, chosen) = sweep.name, sweep.cells(self.market)
        self._take(name, table, column, chosen)
        is_factor, own = sweep.relative, self.market.column(table, column)[chosen]
        if start is None:
            if not np.isfinite(own).any():
                raise InputError(f"The market has no {name} to start from. Give {name}=VALUE.")
            is_factor = bool((own != own[0]).any())
            start = 1.0 if is_factor else float(own[0])
        elif is_factor:
            start /= 100
        if not np.isfinite(start):
            raise InputError(f"The start of {name} must be a finite number.")
        try:
            _set(self.market, name, is_factor, start)
        except InputError as error:
            raise InputError(f"{name} cannot start at {start:g}: {error}") from None

        def is_valid(value: float) -> bool:
            try:
                _set(self.market, name, is_factor, value)
            except InputError:
                return False
            return True

        near = 0.0 if is_valid(0.0) else _last_valid(is_valid, start, _LEAST_SHARE * start)
        far = _UNBOUNDED * (start or 1.0)
        far = far * np.inf if is_valid(far) else _last_valid(is_valid, start, far)
        return Value(name, "", is_factor, start, min(near, far), max(near, far))

    def _take(self, name: str, table: str, column: str, cells: Any) -> None:
        # Contract cover replaces the whole table.
        for (other_table, other_column), others in self._taken.items():
            for other, taken in others if other_table == table else ():
                is_whole = CONTRACT_COVER in (name, other)
                if is_whole or (other_column == column and (taken & cells).any()):
                    raise InputError(f"{other} and {name} set the same numbers. Fit one of them.")
        self._taken.setdefault((table, column), []).append((name, cells))


def is_input(request: str) -> bool:
    """Whether this looks like an input, and not like a file."""
    name = request.partition("=")[0].strip()
    short = CONTRACT_COVER, CONDUCT, "elasticity", "carbon_price", "emission_cap"
    return name.replace("-", "_") in short or tuple(name.split(".")[:2]) in declared_columns()


def _set(market: Market, name: str, is_factor: bool, value: float) -> Market:
    return Sweep(name, {}, is_factor).applied(market, 100 * value if is_factor else value)


def _last_valid(is_valid: Callable[[float], bool], inside: float, outside: float) -> float:
    """How far an input can go towards `outside`, by the market's own rules."""
    if is_valid(outside):
        return outside
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
    rounded = float(f"{inside:.9g}")
    return rounded if is_valid(rounded) else inside


def _highest_conducts(market: Market) -> Floats:
    """Of each firm, over the periods and the nodes at which it has one of its own."""
    highest = np.atleast_2d(market.conduct).max(axis=0)
    if market.count(CONDUCT):
        at_nodes = np.atleast_2d(market.column(CONDUCT, CONDUCT)).max(axis=0)
        np.maximum.at(highest, market.column(CONDUCT, "firm"), at_nodes)
    return highest


def _strategic_firms(market: Market) -> Indices:
    return np.flatnonzero(_highest_conducts(market) > 0)


def _with_conducts(market: Market, conducts: Floats) -> Market:
    """As in a sweep, a firm goes on taking prices wherever it does."""
    changed = {("firms", CONDUCT): (market.conduct > 0) * conducts}
    if market.count(CONDUCT):
        firm, own = (market.column(CONDUCT, name) for name in ("firm", CONDUCT))
        changed[CONDUCT, CONDUCT] = (own > 0) * conducts[firm]
    return market.with_columns(changed)
