"""PyPSA networks for tests, and the comparison with PyPSA's own optimum."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn

pypsa = pytest.importorskip("pypsa")

QUIET = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
COAST = Path(__file__).parents[2] / "models" / "pypsa-coast"
SIZES = {"generators": "p_nom", "storage_units": "p_nom", "links": "p_nom", "stores": "e_nom",
         "lines": "s_nom", "transformers": "s_nom"}  # fmt: skip


def opened(path):
    with pypsa.option_context("general.allow_network_requests", False):
        return pypsa.Network(path)


def imported(network, **choices):
    """The market, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mn.MisnashWarning)
        market = mn.import_pypsa(network, **choices)
    return market, "\n".join(str(w.message) for w in caught if w.category is mn.MisnashWarning)


def competitive(market):
    return mn.solve(market.with_columns({("firms", "conduct"): 0}))


def cost_beyond_the_least_sizes(network):
    """PyPSA's objective counts capital costs from p_nom, and a market from p_nom_min."""
    cost = network.objective
    for kind, size in SIZES.items():
        parts = getattr(network, kind).query(f"{size}_extendable")
        cost += parts.capital_cost @ (parts[size] - parts[f"{size}_min"])
    return cost


def assert_competition_is_pypsas(network, market):
    """Sales are the loads, at PyPSA's cost."""
    ours = competitive(market)
    assert network.optimize(log_to_console=False) == ("ok", "optimal")
    by_bus = network.loads_t.p.T.groupby(network.loads.bus).sum().T
    load = by_bus.reindex(columns=market.nodes).fillna(0).clip(lower=0)
    np.testing.assert_allclose(np.nan_to_num(ours.demand), load, rtol=1e-5, atol=1e-4)
    assert ours.payments["costs"] == pytest.approx(cost_beyond_the_least_sizes(network), rel=1e-7)
    return ours


def random_network(seed):
    """A ring of four buses and an island, in which everything that can grow does."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=6, freq="3h"))
    n.snapshot_weightings["objective"] = n.snapshot_weightings["generators"] = 3.0
    n.snapshot_weightings["stores"] = random.choice([1.0, 3.0])
    draw, ring, buses = random.uniform, list("abcd"), list("abcde")

    def wave(low, high, names):
        return pd.DataFrame(draw(low, high, (6, len(names))), n.snapshots, names)

    def grown(size, names, cost):
        least = draw(0, 15, len(names)) * random.integers(0, 2, len(names))
        return {size: least, f"{size}_min": least, f"{size}_extendable": True,
                f"{size}_max": least + random.choice([60, np.inf], len(names)),
                "capital_cost": draw(0.5, 1, len(names)) * cost}  # fmt: skip

    n.add("Bus", buses, v_nom=380)
    n.add("Load", buses, bus=buses, p_set=wave(20, 150, buses))
    n.add(
        "Generator",
        [f"peak {b}" for b in buses],
        bus=buses,
        p_nom=400,
        marginal_cost=draw(150, 300, 5),
    )
    n.add("Generator", ["wind"], bus="a", p_max_pu=wave(0, 1, ["wind"]) ** 2, marginal_cost=1,
          p_nom_extendable=True, capital_cost=200)  # fmt: skip
    n.add(
        "Generator",
        ["gas"],
        bus="c",
        p_min_pu=0.3,
        p_max_pu=0.9,
        marginal_cost=60,
        **grown("p_nom", "g", 300),
    )
    n.add("Generator", ["up", "down"], bus=["b", "d"], p_nom=80, marginal_cost=35,
          ramp_limit_up=[0.1, np.nan], ramp_limit_down=[0.4, 0.2])  # fmt: skip
    n.add("Generator", ["bid"], bus="a", sign=-1, p_nom=50, p_max_pu=wave(0.5, 1, ["bid"]),
          marginal_cost=-draw(30, 90), ramp_limit_up=0.3)  # fmt: skip
    n.add("Generator", "border", bus="e", p_nom=25, p_min_pu=-1, marginal_cost=draw(20, 80))
    n.add("Line", ring, bus0=ring, bus1=ring[1:] + ring[:1], x=draw(5, 30, 4),
          s_max_pu=wave(0.6, 0.9, ring), **grown("s_nom", ring, 40))  # fmt: skip
    n.add("Line", "across", bus0="a", bus1="c", x=60, s_nom=500, v_ang_max=draw(1, 3))
    n.add("Link", ["cable"], bus0="e", bus1="a", p_min_pu=-0.7, p_max_pu=wave(0.5, 1, ["cable"]),
          marginal_cost=0.5, **grown("p_nom", "c", 60))  # fmt: skip
    n.add(
        "Link",
        "contract",
        bus0="b",
        bus1="e",
        p_nom=20,
        p_min_pu=0.4,
        efficiency=0.9,
        marginal_cost=30,
    )
    n.add("StorageUnit", ["cell", "pump"], bus=["a", "d"], max_hours=[3, 8], p_min_pu=-0.8,
          efficiency_store=0.9, efficiency_dispatch=0.85, standing_loss=draw(0, 0.03, 2),
          cyclic_state_of_charge=[True, False], state_of_charge_initial=[0, 70],
          marginal_cost=1, **grown("p_nom", "cp", 50))  # fmt: skip
    n.storage_units_t.state_of_charge_set["pump"] = [np.nan] * 3 + [40, np.nan, 25]
    n.add("StorageUnit", ["lake"], bus="b", p_nom=40, max_hours=9, state_of_charge_initial=200,
          inflow=wave(-8, 20, ["lake"]), efficiency_dispatch=0.9)  # fmt: skip
    n.add("Store", ["tank"], bus="e", e_cyclic=True, e_min_pu=0.1, e_max_pu=wave(0.7, 1, ["tank"]),
          marginal_cost=wave(0, 9, ["tank"]), **grown("e_nom", "t", 15))  # fmt: skip
    n.add("Store", ["fleet"], bus="c", e_nom=120, e_initial=60, e_min_pu=wave(0, 0.5, ["fleet"]),
          standing_loss=0.02, marginal_cost=4)  # fmt: skip
    n.add("Store", "stock", bus="d", e_nom_extendable=True, capital_cost=80, e_initial=50)
    return n
