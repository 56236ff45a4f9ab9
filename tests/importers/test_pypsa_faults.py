"""Small networks whose right values PyPSA gave, or that have a closed form."""

import numpy as np
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.importers.networks import QUIET, competitive, imported, pypsa

pytestmark = QUIET


def town(load, costs, sizes, far="a"):
    """The first generator is at the bus a. The others and the load are at `far`."""
    n = pypsa.Network()
    n.set_snapshots(range(len(load)))
    n.add("Bus", sorted({"a", far}), v_nom=380)
    buses = ["a"] + [far] * (len(costs) - 1)
    n.add("Generator", [f"g{c}" for c in costs], bus=buses, p_nom=sizes, marginal_cost=costs)
    n.add("Load", "l", bus=far, p_set=load)
    return n


def three_plants(far="a"):
    return town([53, 131, 207, 71], [10, 40, 90], [100, 60, 500], far)


def takers(network):
    market, said = imported(network, calibrate=True, firms=2)
    return competitive(market), said


def test_idle_load_shedding_leaves_a_low_price_as_it_is():
    n = town([150, 250, 350], [0.015, 50], [200, 200])
    n.add("Generator", "shed", bus="a", p_nom=1e9, marginal_cost=1e5, carrier="load")
    market, said = imported(n, calibrate=True)
    assert mn.solve(market).prices[0, 0] == approx(0.04, abs=1e-6) and "not positive" not in said
    assert dict(zip(market.firms, market.column("firms", "fringe"), strict=True)) == {
        "firm1": 0, "firm2": 0, "fringe": 1
    }  # fmt: skip


def test_storage_that_is_too_dear_is_not_built():
    n = town([50, 150], [10, 80], [120, 200])
    n.add("StorageUnit", "battery", bus="a", p_nom=50, p_nom_extendable=True, capital_cost=500,
          cyclic_state_of_charge=True)  # fmt: skip
    assert takers(n)[0].prices.ravel() == approx([10, 80])


def test_a_limit_on_a_buss_investment_is_named():
    n = three_plants()
    n.buses["nom_max_gas"] = 15.0
    assert "buses whose limit nom_max_gas is left out: 1" in imported(n)[1]


def test_a_sub_network_takes_its_carrier_from_its_first_bus():
    n = three_plants("b")
    n.add("Bus", "c", v_nom=380, carrier="DC")
    n.add("Line", ["ab", "ac", "cb"], bus0=list("aac"), bus1=list("bcb"), x=[20, 10, 15],
          r=[2, 5, 1], s_nom=[40, 100, 100])  # fmt: skip
    assert takers(n)[0].payments["costs"] == approx(14190)
    n.lines.loc["ac", ["type", "length", "num_parallel"]] = "Al/St 240/40 4-bundle 380.0", 200, 0
    ours, said = takers(n)
    assert ours.payments["costs"] == approx(20580) and "lines without a circuit" in said


def test_a_negative_inflow_is_drawn_from_the_store():
    n = town([50, 160, 150], [10, 40], [100, 100])
    n.add("StorageUnit", "lake", bus="a", p_nom=40, max_hours=4, inflow=[30, -2, 10],
          state_of_charge_initial=20, p_min_pu=0)  # fmt: skip
    ours, said = takers(n)
    assert ours.prices.ravel() == approx([10, 40, 40]) and ours.payments["costs"] == approx(4580)
    assert not said


def test_a_sloping_bid_buys_until_its_value_is_the_price():
    n = town([50, 120], [10, 80], [100, 200])
    n.add("Generator", "smelter", bus="a", sign=-1, p_nom=90, marginal_cost=-70,
          marginal_cost_quadratic=0.25)  # fmt: skip
    ours, said = takers(n)
    assert ours.prices.ravel() == approx([70 - 0.5 * 50, 80]) and not said
    assert ours.generation[:, 2] == approx([-50, 0], abs=1e-6)
    assert ours.market.firms[ours.market.plant_firm[2]] == "fringe"


def test_a_surplus_is_not_called_a_shortage():
    n = town([700, 1100, 300], [20, 70], [1000, 400])
    n.generators.loc["g20", "p_min_pu"] = 0.4
    with pytest.raises(mn.NotSolvedError, match=r"surplus.* by 100 in the period '2'.*'g20'") as e:
        imported(n, calibrate=True)
    assert "Add plants" not in str(e.value)


def test_every_attribute_that_is_set_changes_the_market_or_is_named():
    """All of a kind's inputs are set at once, so each must be named or be among the known ones."""
    n = town([50, 60], [10, 80], [100, 200], "b")
    n.add("StorageUnit", "unit", bus="a", p_nom=5)
    n.add("Store", "store", bus="a", e_nom=5)
    n.add("Line", "line", bus0="a", bus1="b", x=1, s_nom=50)
    n.add("Transformer", "transformer", bus0="a", bus1="b", x=1, s_nom=50)
    n.add("Link", "link", bus0="a", bus1="b", p_nom=50)
    carried = (
        "[pse]_nom.*|[pse]_m(in|ax)_pu|(capital|overnight|fom|marginal)_cost|discount_rate|active|"
        "efficiency.*|standing_loss|inflow|max_hours|state_of_charge_(initial|set)|"
        "cyclic_state_of_charge|e_(initial|cyclic|set)|committable|v_nom|[xyrgb]|num_parallel|"
        "tap_.*|v_ang_max"
    )
    own = {"Generator": "|sign|p_set|ramp_limit_(up|down)|marginal_cost_quadratic",
           "Load": "|sign|p_set", "Link": "|p_set", "Line": "|length"}  # fmt: skip
    expected = set()
    for kind in "Bus", "Load", "Generator", "StorageUnit", "Store", "Line", "Transformer", "Link":
        component = n.components[kind]
        inputs = component.defaults.query("status.str.startswith('Input') and type != 'string'")
        is_carried = inputs.index.str.fullmatch(carried + own.get(kind, ""))
        for name, default in inputs["default"][
            ~is_carried | inputs.index.str.endswith("_mod")
        ].items():
            component.static[name] = not default if isinstance(default, bool | np.bool_) else 3
            expected.add((component.list_name.replace("_", " "), name))
    lines = imported(n)[1].splitlines()
    assert len(expected) > 80
    assert not {
        (plural, name)
        for plural, name in expected
        if not any(plural in x and (f" {name} " in x or repr(name) in x) for x in lines)
    }
