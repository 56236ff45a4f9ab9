"""PyPSA's generators, as a market's plants."""

import numpy as np

from misnash_pyomo.importers.pypsa.parts import Expansion, Parts
from misnash_pyomo.importers.pypsa.rows import Rows, only, times
from misnash_pyomo.support.arrays import Floats


def plant_rows(generators: Parts, co2: dict[str, float]) -> tuple[Rows, Floats]:
    """With what each must consume. `co2` has the emissions of each carrier's fuel."""
    generators.leave_out("with a sign of 0", generators.value("sign") == 0)
    # The sign is -1 for a demand bid, and may be 0.001 for a generator that is stated in kW.
    sign, new = generators.value("sign"), generators.expansion("p_nom")
    low, high = dispatch_range(generators, new)
    generators.reject("p_max_pu", np.isinf(high), "must be finite.")
    low, high = np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)
    size, bid = new.size * abs(sign), np.minimum(high, 0)
    generators.count("that must consume, where that part is added to their bus's load", bid < 0)
    low, high = low - bid, high - bid

    peak = np.maximum(high.max(axis=0), 1)  # An availability is at most 1.
    supplies = (high > 0).any(axis=0) | (low >= 0).all(axis=0)
    capacity, availability = times(peak * supplies, size), high / peak
    minimum, available = times(low, size), times(availability, capacity)
    quadratic = generators.series("marginal_cost_quadratic") / sign**2
    rows = {
        "name": generators.names,
        "node": generators.buses("bus"),
        "cost": generators.series("marginal_cost") / sign + 2 * quadratic * times(bid, size),
        "quadratic_cost": quadratic,
        "capacity": capacity,
        "availability": availability,
        # Rounding must not put a minimum above what is available.
        "minimum": np.where(np.isclose(minimum, available, 1e-12, 0), available, minimum),
        "emission": _emission(generators, co2) / sign,
        "investment_cost": new.cost / (peak * abs(sign)),
        "investment_limit": new.room * peak * abs(sign),
        "new_minimum": only(new.grows & (low != 0), low / peak),
    }
    return rows | _ramps(generators, new, sign), times(-bid, size)


def dispatch_range(parts: Parts, new: Expansion) -> tuple[Floats, Floats]:
    """The least and the most of a generator's or a link's `p`, as shares of its size."""
    low, high = parts.series("p_min_pu"), parts.series("p_max_pu")
    switches = parts.flag("committable")
    parts.count("that are committable, made free to run from 0", switches)
    low = np.where(switches, np.minimum(low, 0), low)
    parts.reject("p_min_pu", (low > high) & (new.grows | (new.size > 0)), "is above its p_max_pu.")
    fixed = parts.series("p_set")
    fits = (fixed >= times(low, new.size)) & (fixed <= times(high, new.size))
    fits &= ~new.grows & (new.size < np.inf)
    parts.count("whose p_set is left out", ~np.isnan(fixed) & ~fits)
    if not fits.any():
        return low, high
    share = fixed / np.where(fits & (new.size > 0), new.size, 1)
    return np.where(fits, share, low), np.where(fits, share, high)


def _ramps(generators: Parts, new: Expansion, sign: Floats) -> Rows:
    # NaN is no limit.
    up, down = (np.fmin(generators.series(f"ramp_limit_{way}"), np.inf) for way in ("up", "down"))
    is_limited, switches = np.minimum(up, down) < np.inf, generators.flag("committable")
    generators.count("that are extendable, whose ramp limits are left out", is_limited & new.grows)
    generators.count("that are committable, whose ramp limits are left out", is_limited & switches)
    if not (is_limited := is_limited & ~(new.grows | switches) & (new.size > 0)).any():
        return {}
    rate = np.where(is_limited, new.size * abs(sign), 1) / generators.network.weighting("objective")
    up, down = (np.where(is_limited, way * rate, np.inf) for way in (up, down))
    up, down = np.where(sign > 0, up, down), np.where(sign > 0, down, up)
    differ = (up != down).any(axis=0)
    return {"ramp": only(~differ, up), "ramp_up": only(differ, up), "ramp_down": only(differ, down)}


def _emission(generators: Parts, co2: dict[str, float]) -> Floats:
    fuel = np.array([co2.get(carrier, 0.0) for carrier in generators.text("carrier")], float)
    efficiency = np.where(fuel != 0, generators.series("efficiency"), 1)
    generators.reject("efficiency", efficiency <= 0, "must be positive, since its carrier emits.")
    share = generators.network.weighting("generators") / generators.network.weighting("objective")
    return fuel / efficiency * (share if (share != 1).any() else 1)
