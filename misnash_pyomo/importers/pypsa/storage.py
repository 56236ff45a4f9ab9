"""PyPSA's storage units and stores, as a market's storage."""

import numpy as np

from misnash_pyomo.importers.pypsa.parts import Expansion, Parts
from misnash_pyomo.importers.pypsa.rows import Rows, only, times
from misnash_pyomo.support.arrays import Floats


def storage_unit_rows(units: Parts) -> Rows:
    units.leave_out("that cannot dispatch", units.series("efficiency_dispatch") <= 0)
    new, out = units.expansion("p_nom"), units.series("efficiency_dispatch")
    units.count("whose efficiency_dispatch varies, given its mean", np.ptp(out, axis=0) > 0)
    # A market's level is the energy that can be delivered.
    out = out.mean(axis=0)
    efficiency = units.series("efficiency_store") * out
    units.count("with a round trip above 1, set to 1", efficiency > 1)
    scale = out * _hours_per_stored_hour(units)
    per_unit = {
        "power": np.maximum(units.series("p_max_pu"), 0),
        "charge_power": np.maximum(-units.series("p_min_pu"), 0) * (efficiency > 0),
        "energy": units.series("max_hours") * scale,
    }
    rows = _sized(units, new, per_unit) | {
        "efficiency": np.where(efficiency > 0, np.minimum(efficiency, 1), 1),
        "inflow": units.series("inflow") * out,
        "cost": units.series("marginal_cost"),
    }
    attributes = "state_of_charge_initial", "cyclic_state_of_charge", "state_of_charge_set"
    return rows | _levels(units, rows, scale, *attributes, least=np.zeros(len(units)))


def store_rows(stores: Parts) -> Rows:
    new, scale = stores.expansion("e_nom"), _hours_per_stored_hour(stores)
    low, high = (stores.series(f"e_{end}_pu") * scale for end in ("min", "max"))
    stores.reject("e_min_pu", low > high, "is above its e_max_pu.")
    # A market's level is never negative, and its minimum does not grow. Counting the level from
    # the store's own floor gives both, and is exact unless some of what lies below is lost.
    is_lossy = (stores.series("standing_loss") > 0).any(axis=0)
    starts_fixed = new.grows & ~stores.flag("e_cyclic")
    floor = low.min(axis=0)
    floor = np.where(is_lossy | starts_fixed, np.minimum(floor, 0), floor)
    stores.count(
        "that may go below 0, whose standing_loss applies from e_min_pu", is_lossy & (floor < 0)
    )
    is_inexact = (low != floor) | ((floor != 0) & starts_fixed)
    stores.count("that are extendable, whose e_min_pu does not grow", new.grows & is_inexact)
    # A store has no limit on its power. This one lets it fill or empty in any snapshot.
    shortest = stores.network.weighting("objective").min()
    power = (high - floor).max(axis=0) / shortest
    cost = stores.series("marginal_cost")
    rows = _sized(stores, new, {"power": power, "charge_power": power, "energy": high - floor})
    # It may start with more than it is built to hold.
    rows["power"] += starts_fixed * np.maximum(stores.value("e_initial"), 0) * scale / shortest
    rows |= {"cost": cost, "charge_cost": only(cost != 0, -cost)}
    return rows | _levels(
        stores, rows, scale, "e_initial", "e_cyclic", "e_set",
        least=times(low - floor, new.size), zero=times(floor, new.size[0]),
    )  # fmt: skip


def _sized(parts: Parts, new: Expansion, per_unit: dict[str, Floats]) -> Rows:
    """`per_unit` has the powers and the energy of one unit of PyPSA's size."""
    return {
        "name": parts.names,
        "node": parts.buses("bus"),
        **{heading: times(share, new.size) for heading, share in per_unit.items()},
        **{f"new_{heading}": only(new.grows, share) for heading, share in per_unit.items()},
        "investment_cost": new.cost,
        "investment_limit": new.room,
    }


def _levels(
    parts: Parts,
    rows: Rows,
    scale: Floats,
    start: str,
    cyclic: str,
    fixed: str,
    least: Floats,
    zero: Floats | float = 0.0,
) -> Rows:
    """The next three arguments name attributes. A level is PyPSA's times `scale`, less `zero`."""
    network, is_cyclic = parts.network, parts.flag(cyclic)
    initial, level = parts.value(start) * scale - zero, parts.series(fixed) * scale - zero
    most = np.where(np.isnan(rows["investment_cost"]), rows["energy"].max(axis=0), np.inf)
    within = np.clip(initial, 0, most)
    parts.count("that start outside their limits, moved within", ~is_cyclic & (within != initial))
    parts.count(f"that are cyclic, whose {start} is left out", is_cyclic & parts.flag(start))
    is_fixed = ~np.isnan(level)
    least = np.where(is_fixed, level, least)

    loss = parts.series("standing_loss")
    parts.reject("standing_loss", (loss < 0) | (loss > 1), "must be from 0 to 1.")
    if ((exponent := network.weighting("stores") / network.weighting("objective")) != 1).any():
        loss = 1 - (1 - loss) ** exponent
    return {
        "initial": only(~is_cyclic, within),
        "standing_loss": only(loss != 0, loss),
        "minimum_level": only(least != 0, least),
        "maximum_level": only(is_fixed, np.where(is_fixed, level, np.inf)),
    }


def _hours_per_stored_hour(parts: Parts) -> Floats:
    """A snapshot may count for more hours in costs than in storage, and a period has one length."""
    share = parts.network.weighting("stores") / parts.network.weighting("objective")
    is_uneven = not (np.allclose(share, share[0], rtol=1e-9, atol=0) and share[0, 0] > 0)
    parts.count("that fill by the objective's weightings", np.full(len(parts), is_uneven))
    return np.full(len(parts), 1.0 if is_uneven else 1 / share[0, 0])
