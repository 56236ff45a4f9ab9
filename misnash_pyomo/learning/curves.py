"""The demand curves that firms learn: one for each node with demand, in each period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from misnash_pyomo.markets.components.anticipation import CONGESTION
from misnash_pyomo.markets.components.curves import DemandPoints, price_law
from misnash_pyomo.markets.components.registry import naming_components
from misnash_pyomo.markets.declaration.data import features_of
from misnash_pyomo.markets.equations import Equations, Parameters
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.jit import jit
from misnash_pyomo.support.wording import listed

PerNode = ArrayLike | Mapping[str, Any]

# The parameters that each choice of `unknown` leaves to learn. The first one carries the noise.
PARAMETERS = {"intercept": ("intercept",), "slope": ("slope",), "both": ("intercept", "slope")}

# The features of the paper's market, with quadratic costs, minimum outputs, curves and conduct.
SIMPLE = features_of(
    nodes="intercept slope exponent",
    firms="conduct",
    plants="firm node cost quadratic_cost minimum capacity",
)
LINES = features_of(lines="from to reactance limit")
REFERENCE_DEMAND = features_of(nodes="reference_price reference_quantity elasticity")


class Curves:
    """Users see arrays per node, or periods by nodes. Learners keep flat ones, per curve."""

    def __init__(self, market: Market) -> None:
        refuse_unlearnable(market)
        points = DemandPoints(market.data)
        self.market, self.shape = market, market.intercept.shape
        self.places = np.flatnonzero(~np.isnan(market.intercept))
        self._is_plain = self.shape == self.places.shape
        # Where the curves stand among a system's, which has stand-ins in periods without demand.
        self.in_system = slice(None) if points.served.all() else np.flatnonzero(points.served)
        self.intercept, self.slope, self.exponent, self.size = (
            np.array(values, float).ravel()[self.in_system]
            for values in (points.intercept, points.slope, points.exponent, points.size)
        )
        self._is_curved = points.is_curved
        self._sales_shape = (len(market.durations), len(market.firms), points.shape[-1])

    def __len__(self) -> int:
        return len(self.places)

    def price(self, intercept: Any, slope: Any, total_sales: Floats) -> Floats:
        if self._is_curved:
            return price_law(intercept, slope, self.exponent, np.maximum(total_sales, 0))
        return price_law(intercept, slope, 1, total_sales)

    def regressor(self, total_sales: Floats) -> Floats:
        """How far a unit of slope lowers the price."""
        return self.price(0.0, -1.0, total_sales) if self._is_curved else total_sales

    def totals(self, equations: Equations, x: Floats) -> Floats:
        """What is sold on each curve: by all firms together, or in a pool by the exchange."""
        if not equations.sizes.sales:
            return x[equations.slices.total_sales][self.in_system]
        totals = np.empty(self._sales_shape[0] * self._sales_shape[2])
        _add_over_firms(x, equations.slices.sales.start, *self._sales_shape, totals)
        return totals if self._is_plain else totals[self.in_system]

    def write_demand(self, given: Parameters, intercept: Floats, slope: Floats) -> None:
        given.intercept[self.in_system], given.slope[self.in_system] = intercept, slope

    def take(self, values: Floats) -> Floats:
        """The curves' values among all nodes'. No copy where that is the same."""
        if self._is_plain:
            return values
        return values.reshape(*values.shape[: -len(self.shape)], -1)[..., self.places]

    def spread(self, values: Floats, elsewhere: float = np.nan) -> Floats:
        """The inverse of `take`."""
        if self._is_plain:
            return values
        spread = np.full((*values.shape[:-1], self.market.intercept.size), elsewhere)
        spread[..., self.places] = values
        return spread.reshape(*values.shape[:-1], *self.shape)

    def keys(self) -> dict[str, Any]:
        """The columns that name each curve in a table."""
        period, node = np.divmod(self.places, self.shape[-1])
        nodes = {"node": np.array(self.market.nodes, object)[node]}
        if len(self.shape) == 1:
            return nodes
        return {"period": np.array(self.market.periods, object)[period], **nodes}

    def names(self, chosen: Mask | slice) -> list[str]:
        """`Ashford`, or with periods `Ashford in 08:00`."""
        columns = [column[chosen] for column in reversed(self.keys().values())]
        return [" in ".join(map(str, parts)) for parts in zip(*columns, strict=True)]


@jit
def _add_over_firms(x: Floats, at: int, periods: int, firms: int, nodes: int, out: Floats) -> None:
    out[:] = 0.0
    for period in range(periods):
        totals = out[period * nodes : (period + 1) * nodes]
        for _ in range(firms):
            sales = x[at : at + nodes]
            for n in range(nodes):
                totals[n] += sales[n]
            at += nodes


def unsupported(market: Market, supported: frozenset[str]) -> str:
    """The names of the market's features beyond these, and of users' components; or nothing."""
    added = naming_components(market.data).given_names.get("components", ())
    return listed([*sorted(market.features - supported), *added], str)


def refuse_unlearnable(market: Market) -> None:
    if market.scenarios:
        raise InputError(
            "Firms cannot learn demand in a market with scenarios: its prices would not say which "
            "scenario they came from. Give a market without scenarios."
        )
    if market.data.has(CONGESTION):
        raise InputError(
            "Firms cannot learn demand with congestion anticipated: which lines they take to be "
            "full would change with every belief. Set congestion to given."
        )
    if DemandPoints(market.data).isoelastic.any():
        raise InputError("Isoelastic demand has no intercept or slope that a firm could learn.")


def per_node(name: str, given: PerNode, market: Market, shape: tuple[int, ...]) -> Floats:
    """A user's numbers as an array of this shape. A dict, Series or DataFrame is read by node."""
    entries: Any = given
    try:
        if type(given) is not np.ndarray and hasattr(given, "keys"):
            if strange := sorted(set(entries.keys()) - set(market.nodes), key=str):
                raise InputError(f"{name}: the market has no node named {listed(strange)}.")
            missing = np.full(shape[:-1], np.nan)
            by_node = [entries.get(node) for node in market.nodes]
            entries = np.array([missing if one is None else one for one in by_node], float).T
        values = np.ascontiguousarray(entries, dtype=float)
    except InputError:
        raise
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers{_each(shape)}: {error}") from None
    if values.shape != shape:
        raise InputError(f"{name} must be numbers{_each(shape)}, not the shape {values.shape}.")
    return values


def sales_per_node(given: PerNode, market: Market, shape: tuple[int, ...]) -> Floats:
    sales = per_node("sales", given, market, shape)
    if ((sales < 0) | np.isinf(sales)).any():
        raise InputError("sales must be finite and not negative; NaN marks a missing one.")
    return sales


def _each(shape: tuple[int, ...]) -> str:
    periods = f" in each period ({shape[0]})" if len(shape) > 1 else ""
    return f", one number per node ({shape[-1]}){periods}"
