"""PyPSA's generators, storage units and stores, as a market's plants and storage."""

from typing import Any

import numpy as np

from misnash_pyomo.importers.pypsa.branches import Rows, times
from misnash_pyomo.importers.pypsa.network import Parts
from misnash_pyomo.support.arrays import Floats


def plant_rows(generators: Parts, buses: set[str], weights: Any, co2: dict[str, float]) -> Rows:
    """`weights` are PyPSA's snapshot weightings, and `co2` the emissions of each carrier's fuel."""
    generators.leave_out("with a sign that is not positive", generators.value("sign") <= 0)
    sign = generators.value("sign")  # Such as 0.001, for one that is stated in kW.
    grows, (least, most) = generators.flag("p_nom_extendable"), generators.bounds("p_nom")
    size = np.where(grows, least, generators.value("p_nom"))
    low, high = generators.series("p_min_pu"), np.maximum(generators.series("p_max_pu"), 0)
    generators.count("that can also consume, which is left out", low < 0)
    switches = generators.flag("committable")
    generators.count("that are committable, made free to run from 0", switches)
    generators.count("that are extendable, whose minimum does not grow", grows & (low > 0))
    minimum = times(np.where(switches, 0, np.maximum(low, 0)), size)

    fixed = generators.series("p_set")
    fits = (fixed >= minimum) & (fixed <= times(high, size)) & ~grows & (size > 0) & (size < np.inf)
    generators.count("whose p_set is left out", ~np.isnan(fixed) & ~fits)
    if fits.any():
        high = np.where(fits, fixed / np.where(fits, size, 1), high)
        minimum = np.where(fits, times(high, size), minimum)
    peak = np.maximum(high.max(axis=0), 1)  # An availability is at most 1.
    capacity, availability = size * peak * sign, high / peak
    available = times(availability, capacity)  # Rounding must not put a minimum above this.

    up, down = (generators.series(f"ramp_limit_{way}") for way in ("up", "down"))
    up, down = np.fmin(up, np.inf), np.fmin(down, np.inf)  # NaN is no limit.
    generators.count("with unequal ramp limits, given the looser both ways", (up != down) & ~grows)
    generators.count(
        "that are extendable, whose ramp limits are left out",
        grows & (np.minimum(up, down) < np.inf),
    )
    hours = weights["objective"].to_numpy(float)[:, None]
    step = np.where(grows | switches | (size == 0), np.inf, np.maximum(up, down))
    is_ramped = (step < np.inf).any()

    fuel = np.array([co2.get(carrier, 0.0) for carrier in generators.text("carrier")], float)
    emission = fuel / np.where(fuel != 0, generators.series("efficiency"), 1) / sign
    if not weights["generators"].equals(weights["objective"]):
        emission = emission * weights["generators"].to_numpy(float)[:, None] / hours
    return {
        "name": generators.names,
        "node": generators.buses("bus", buses),
        "cost": generators.series("marginal_cost") / sign,
        "quadratic_cost": generators.series("marginal_cost_quadratic") / sign**2,
        "capacity": capacity,
        "availability": availability,
        "minimum": np.where(
            np.isclose(minimum * sign, available, 1e-12, 0), available, minimum * sign
        ),
        "ramp": step * np.where(size > 0, size, 1) * sign / (hours if is_ramped else 1),
        "emission": emission,
        "investment_cost": np.where(grows, generators.capital_cost() / (peak * sign), np.nan),
        "investment_limit": np.where(grows, (most - least) * peak * sign, np.inf),
    }


def storage_unit_rows(units: Parts, buses: set[str], weights: Any) -> Rows:
    units.leave_out("that cannot dispatch", units.series("efficiency_dispatch") <= 0)
    size, out = units.built("p_nom"), units.series("efficiency_dispatch")
    units.count("whose efficiency_dispatch varies, given its mean", np.ptp(out, axis=0) > 0)
    # A market's level is the energy that can be delivered.
    out = out.mean(axis=0)
    efficiency = units.series("efficiency_store") * out
    units.count("with a round trip above 1, set to 1", efficiency > 1)
    scale = out * _hours_per_stored_hour(units, weights)
    initial = units.value("state_of_charge_initial") * scale
    energy = times(units.value("max_hours"), size) * scale
    is_cyclic = units.flag("cyclic_state_of_charge")
    units.count("that start above their capacity, made full", ~is_cyclic & (initial > energy))
    return {
        "name": units.names,
        "node": units.buses("bus", buses),
        "power": times(np.maximum(units.series("p_max_pu"), 0), size),
        "charge_power": times(np.maximum(-units.series("p_min_pu"), 0) * (efficiency > 0), size),
        "energy": energy,
        "efficiency": np.where(efficiency > 0, np.minimum(efficiency, 1), 1),
        "inflow": units.series("inflow") * out,
        "initial": np.where(is_cyclic, np.nan, np.minimum(initial, energy)),
        "cost": units.series("marginal_cost"),
    }


def store_rows(stores: Parts, buses: set[str], weights: Any) -> Rows:
    size = stores.built("e_nom") * (scale := _hours_per_stored_hour(stores, weights))
    low = stores.series("e_min_pu")
    stores.count("whose e_min_pu varies, given its least", np.ptp(low, axis=0) > 0)
    floor = times(low.min(axis=0), size)
    energy = times(stores.series("e_max_pu"), size) - floor
    initial, is_cyclic = stores.value("e_initial") * scale - floor, stores.flag("e_cyclic")
    within = np.clip(initial, 0, energy.max(axis=0))
    stores.count("that start outside their limits, moved within", ~is_cyclic & (within != initial))
    # A store has no limit on its power. This one lets it fill or empty in any snapshot.
    power = energy.max(axis=0) / weights["objective"].min()
    return {
        "name": stores.names,
        "node": stores.buses("bus", buses),
        "power": power,
        "charge_power": power,
        "energy": energy,
        "efficiency": np.ones(len(stores)),
        "inflow": np.zeros(len(stores)),
        "initial": np.where(is_cyclic, np.nan, within),
        "cost": np.zeros(len(stores)),
    }


def _hours_per_stored_hour(parts: Parts, weights: Any) -> Floats:
    """A snapshot may count for more hours in costs than in storage, and a period has one length."""
    ratio = (weights["objective"] / weights["stores"]).to_numpy(float)
    is_uneven = not np.allclose(ratio, ratio[0], rtol=1e-9, atol=0) or np.isinf(ratio[0])
    parts.count("that fill by the objective's weightings", np.full(len(parts), is_uneven))
    return np.full(len(parts), 1.0 if is_uneven else ratio[0])
