"""Demand curves for a grid that has only loads."""

import math
from dataclasses import dataclass

import numpy as np

from misnash_pyomo.importers.competitive import competitive_prices
from misnash_pyomo.importers.record import Record, origin
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import listed, rounded_text

DEFAULT_PRICE = 60.0
DEFAULT_ELASTICITY = 0.3
_FAINT = 0.01
_ROUNDING = 1e-6  # A price below this share of the highest is taken to be 0.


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
        return market


def _calibrated(market: Market, load: Floats, elasticity: float, record: Record) -> Market:
    prices, has_load = competitive_prices(market, load), load > 0
    scale = max(np.abs(prices[has_load]).max(), np.abs(market.cost).max(initial=0))
    is_positive = has_load & (prices > _ROUNDING * (scale or 1.0))
    weights = load * market.durations.reshape(-1, *[1] * (load.ndim - 1))
    usual = DEFAULT_PRICE
    if is_positive.any():
        usual = float(np.average(prices[is_positive], weights=weights[is_positive]))
    low, high = (rounded_text(round(float(f(prices[has_load])), 6)) for f in (np.min, np.max))
    record.assumptions.append(
        f"Reference price: the competitive price for the load, from {low} to {high}"
    )

    # No elasticity gives a slope at a price of 0. Such a line still passes through the load at
    # its price, so that no other price moves. It is stated by its point of that elasticity.
    stand_in = np.maximum(usual, -2 * elasticity * prices)
    restated = (elasticity * prices + stand_in) / (1 + elasticity)
    price = np.where(is_positive, prices, np.where(has_load, restated, usual))
    quantity = np.where(is_positive, load, load * restated / stand_in)
    if (lacking := has_load & ~is_positive).any():
        nodes = np.array(market.nodes)[np.atleast_2d(lacking).any(axis=0)].tolist()
        warn(
            f"The competitive price is not positive for {lacking.sum():,} of {has_load.sum():,} "
            f"loads, at {listed(nodes)}. There, demand passes through the load at that price, "
            f"with the slope that it would have at a price of {rounded_text(usual)}"
            + (", the mean of the positive ones." if is_positive.any() else ".")
        )
    if faint := int((is_positive & (prices < _FAINT * usual)).sum()):
        warn(
            f"The competitive price is below {_FAINT:.0%} of its mean for {faint:,} of "
            f"{has_load.sum():,} loads. The elasticity makes their demand nearly flat, which "
            "leaves firms in a pool little market power in those periods."
        )
    nowhere = np.where(np.atleast_2d(has_load).any(axis=0), 0, np.nan)
    columns = {
        "intercept": np.nan, "slope": np.nan, "reference_price": price + nowhere,
        "reference_quantity": quantity + nowhere, "elasticity": elasticity + nowhere,
    }  # fmt: skip
    return market.with_columns({("nodes", name): values for name, values in columns.items()})
