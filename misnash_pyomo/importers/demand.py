"""Demand curves for a grid that has only loads."""

import math
from dataclasses import dataclass

import numpy as np

from misnash_pyomo.importers.competitive import competitive_prices
from misnash_pyomo.importers.record import Record, origin
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import counted, listed, rounded_text

DEFAULT_PRICE = 60.0
DEFAULT_ELASTICITY = 0.3
_FAINT = 0.01
_ROUNDING = 1e-6  # Of the highest price or cost.
_SHARE_OF_LEAST_COST = 1e-3
_TOLERATED = 1.5  # The factor by which the elasticity that firms perceive may be off.
_HALVINGS = 40


@dataclass(frozen=True)
class Demand:
    """What the user chose. Each node's demand is a line through its load."""

    price: float | None
    elasticity: float | None
    calibrate: bool

    def __post_init__(self) -> None:
        if self.calibrate and self.price is not None:
            raise InputError("Calibration finds the prices. Give a price or calibrate, not both.")
        for name, value in zip(("price", "elasticity"), self.reference(), strict=True):
            if not (isinstance(value, int | float | np.number) and 0 < value < math.inf):
                raise InputError(f"The {name} must be a positive number, not {value!r}.")

    def reference(self) -> tuple[float, float]:
        """The price and the elasticity at the load, before any calibration."""
        return (
            DEFAULT_PRICE if self.price is None else self.price,
            DEFAULT_ELASTICITY if self.elasticity is None else self.elasticity,
        )

    def settled(self, market: Market, load: Floats, record: Record) -> Market:
        """`market` has demand by `reference`, and `load` is shaped like its intercept."""
        price, elasticity = self.reference()
        if self.calibrate:
            market = _calibrated(market, load, elasticity, record)
        else:
            default = origin(self.price, "--price, --calibrate")
            record.assumptions.append(f"Reference price: {price:g}{default}")
        default = origin(self.elasticity, "--elasticity")
        record.assumptions.append(f"Elasticity: {elasticity:g}{default}")
        return record.kept_with(market)


def _calibrated(market: Market, load: Floats, elasticity: float, record: Record) -> Market:
    """Each line passes through the load at its competitive price, so that no price moves."""
    shape, whole, market = load.shape, market, market.flat
    prices, load = (a.reshape(-1, shape[-1]) for a in (competitive_prices(market, load), load))
    has_load = load > 0
    least = _least_price(market, prices[has_load])
    is_positive = has_load & (prices > least)
    usual = DEFAULT_PRICE
    if is_positive.any():
        weights = load * market.durations[:, None]
        usual = float(np.average(prices[is_positive], weights=weights[is_positive]))
    low, high = (rounded_text(round(float(f(prices[has_load])), 6)) for f in (np.min, np.max))
    record.assumptions.append(
        f"Reference price: the competitive price for the load, from {low} to {high}"
    )

    # A line has the slope that the elasticity gives at its basis, which is its price if possible.
    basis, is_evened = np.where(is_positive, prices, usual), np.zeros(load.shape, bool)
    exact = np.where(np.abs(prices) > least, prices, 0)
    for island in np.unique(market.islands[has_load.any(axis=0)]):
        nodes = (market.islands == island) & has_load.any(axis=0)
        basis[:, nodes], evened = _evened(basis[:, nodes], exact[:, nodes], load[:, nodes])
        is_evened[:, nodes] = evened[:, None] & (basis[:, nodes] != prices[:, nodes])
    is_evened &= has_load
    basis = np.maximum(basis, -2 * elasticity * prices)  # This keeps the intercept positive.

    def which(loads: Mask) -> str:
        nodes = np.array(market.nodes)[loads.any(axis=0)].tolist()
        return f"{loads.sum():,} of {has_load.sum():,} loads, at {listed(nodes)}"

    if is_evened.any():
        record.assumptions.append(
            f"Slopes: set so that firms perceive the elasticity, in "
            f"{counted(int(is_evened.any(axis=1).sum()), 'period')} with very unequal prices, for "
            f"{which(is_evened)}"
        )
    if (lacking := has_load & ~is_positive).any():
        record.warn(
            f"The competitive price is not positive for {which(lacking)}. There, demand passes "
            "through the load at that price, with a slope that is taken from the positive prices."
            if is_positive.any()
            else f"The competitive price is not positive for any load. Demand passes through the "
            f"load at that price, with the slope that it would have at a price of {usual:g}."
        )
    if (faint := has_load & (basis < _FAINT * usual)).any():
        record.warn(
            f"The competitive price is below {_FAINT:.0%} of its mean for {which(faint)}. At the "
            "elasticity asked for, their demand is nearly flat, so mark-ups are small there too."
        )
    # A line is stated by its point of that elasticity.
    restated = (elasticity * prices + basis) / (1 + elasticity)
    is_own = basis == prices
    price = np.where(is_own, prices, np.where(has_load, restated, usual))
    quantity = np.where(is_own, load, load * restated / basis)
    nowhere = np.where(has_load.any(axis=0), 0, np.nan)
    columns = {
        "intercept": np.nan, "slope": np.nan, "reference_price": (price + nowhere).reshape(shape),
        "reference_quantity": (quantity + nowhere).reshape(shape),
        "elasticity": elasticity + nowhere,
    }  # fmt: skip
    return whole.with_columns({("nodes", name): values for name, values in columns.items()})


def _least_price(market: Market, prices: Floats) -> float:
    """Below this, a price is a rounded 0. Lost load may cost a billion times what wind does."""
    costs = np.abs(market.cost[market.cost != 0])
    scale = max(np.abs(prices).max(), costs.max(initial=0)) or 1.0
    return float(min(_ROUNDING * scale, _SHARE_OF_LEAST_COST * costs.min(initial=np.inf)))


def _evened(basis: Floats, prices: Floats, load: Floats) -> tuple[Floats, Mask]:
    """One island's bases by period and node, and the periods in which they had to change.

    Firms perceive the elasticity times the mean price times the mean of `1/basis`, both by load.
    One price near 0 makes that huge. Where it is far off, the low bases get a floor that mends it.
    """
    share = load / np.maximum(load.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    mean = (share * prices).sum(axis=1)
    perceived = mean * (share / basis).sum(axis=1)
    is_off = (mean > 0) & ((perceived > _TOLERATED) | (perceived < 1 / _TOLERATED))
    share, prices, mean = share[is_off], prices[is_off], mean[is_off, None]
    low, high = np.zeros_like(mean), mean
    for _ in range(_HALVINGS):
        floor = (low + high) / 2
        is_flat = mean * (share / np.maximum(prices, floor)).sum(axis=1, keepdims=True) > 1
        low, high = np.where(is_flat, floor, low), np.where(is_flat, high, floor)
    basis[is_off] = np.maximum(prices, high)
    return basis, is_off
