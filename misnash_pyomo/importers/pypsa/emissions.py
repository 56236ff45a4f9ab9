"""PyPSA's carriers and global constraints, as emissions and their cap."""

import numpy as np

from misnash_pyomo.importers.pypsa.parts import Parts
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.schema import near_miss


def carrier_emissions(carriers: Parts, generators: Parts, *storage: Parts) -> dict[str, float]:
    """The CO2 of each carrier's fuel."""
    rates = np.nan_to_num(carriers.value("co2_emissions"))
    co2 = dict(zip(carriers.names, rates.tolist(), strict=True))
    for parts in storage:
        emits = [bool(co2.get(carrier)) for carrier in parts.text("carrier")]
        parts.count("whose carrier's CO2 is left out", emits)
    for carrier in dict.fromkeys(generators.text("carrier")) if rates.any() else ():
        if carrier and carrier not in co2:
            hint = f", as {near!r} is" if (near := near_miss(carrier, co2)) else ""
            why = f"it is not among the carriers{hint}, so it emits nothing"
            leave_out(generators.place, "carrier", carrier, why=why)
    return co2


def emission_cap(limits: Parts) -> dict[str, float]:
    """The setting, if any global constraint gives it."""
    kind, attribute, sense = (
        np.array(limits.text(name), str) for name in ("type", "carrier_attribute", "sense")
    )
    limits.reject("sense", ~np.isin(sense, ("<=", "==", ">=")), "must be <=, == or >=.")
    is_cap = (kind == "primary_energy") & (attribute == "co2_emissions") & (sense != ">=")
    limits.count("that are CO2 targets (==), made upper limits", is_cap & (sense == "=="))
    limits.count("other than a CO2 limit, left out", ~is_cap)
    for name, *terms in np.column_stack([limits.names, kind, attribute, sense])[~is_cap].tolist():
        leave_out(limits.place, "constraint", name, why=" ".join(terms))
    limits.use(["bus"])
    constants = limits.value("constant")[is_cap]
    return {"emission_cap": float(constants.min())} if is_cap.any() else {}
