"""Imported networks against PyPSA's own optimisation, and calibration against closed forms."""

import logging
import socket

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from tests.cli.running import misnash
from tests.importers.networks import (
    COAST,
    QUIET,
    assert_competition_is_pypsas,
    imported,
    opened,
    pypsa,
    random_network,
)

pytestmark = QUIET


@pytest.fixture(scope="module")
def original():
    return opened(COAST)


@pytest.fixture
def coast(original):
    return original.copy()


def test_the_sample_has_pypsas_prices_and_flows(coast):
    before = coast.lines.copy()
    market, said = imported(coast, calibrate=True, elasticity=0.2)
    pd.testing.assert_frame_equal(coast.lines, before)
    assert not said and list(market.firms) == ["Northwind", "Harbour", "Valley"]
    ours = assert_competition_is_pypsas(coast, market)
    nodes = market.demand_nodes
    prices = coast.buses_t.marginal_price.to_numpy()[:, nodes]
    np.testing.assert_allclose(ours.prices[:, nodes], prices, 1e-6)
    # At night the island's price is 1, and its slope is not taken from that.
    elasticity = prices / (market.slope * ours.demand)[:, nodes]
    np.testing.assert_allclose(elasticity[prices > 1.1], 0.2, 1e-6)
    again, said = imported(coast)  # Now with its solved model and its results.
    assert again.periods == market.periods and not said


def test_every_part_that_carries_over_keeps_pypsas_cost(coast):
    n, wave = coast, pd.Series(np.linspace(0.6, 1, 8), coast.snapshots)
    n.snapshot_weightings["stores"], n.snapshot_weightings["generators"] = 1.5, 2 + wave
    n.add("GlobalConstraint", "cap", sense="<=", constant=17_000)
    n.add("Generator", "New", bus="City", p_nom_extendable=True, p_nom_min=50, p_nom=50,
          p_nom_max=300, capital_cost=90, p_max_pu=1.2 * wave, marginal_cost=5 * wave)  # fmt: skip
    n.add("Generator", "Heat", bus="Hills", p_nom=90, p_min_pu=wave / 2, marginal_cost=200)
    n.add("Generator", "Set", bus="Port", p_nom=90, p_set=50 * wave, marginal_cost=300)
    n.add("Generator", "kW", bus="City", p_nom=1e5, sign=1e-3, marginal_cost=0.02)
    n.add("Generator", "Subsidised", bus="Island", p_nom=330, marginal_cost=-15)
    n.add("Generator", "Retired", bus="City", p_nom=900, active=False)
    n.generators.loc["Port coal", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    n.add("StorageUnit", "Lake", bus="Port", p_nom=80, p_min_pu=0, max_hours=4, inflow=30 * wave,
          state_of_charge_initial=100, efficiency_dispatch=0.9, marginal_cost=2)  # fmt: skip
    n.add("Store", "Lake", bus="Suburbs", e_nom=400, e_min_pu=0.2, e_initial=150)
    n.add("Bus", ["DC1", "DC2"], carrier="DC", v_nom=320)
    n.add("Line", ["a", "b"], bus0="DC1", bus1="DC2", r=[1, 3], x=[9, 1], s_nom=[60, 60])
    n.add("Link", "In", bus0="Headland", bus1="DC1", p_nom=500, efficiency=0.97, marginal_cost=1)
    n.add(
        "Link",
        "Out",
        bus0="DC2",
        bus1="Suburbs",
        p_nom_extendable=True,
        capital_cost=20,
        p_max_pu=0.8,
    )
    n.links.loc["Island cable", "marginal_cost"] = 0.5
    n.lines_t.s_max_pu["Port-City"] = wave
    n.add("Load", "Rooftops", bus="Headland", p_set=100 - 150 * wave)
    market, said = imported(n, calibrate=True)
    differences = {line.strip() for line in said.splitlines() if line.startswith("  ")}
    assert differences == {
        "generators that are not active, left out: 1",
        "buses with a negative load, made a must-run plant of fixed-injections: 1",
    }
    assert "The competitive price is not positive" in said
    assert assert_competition_is_pypsas(n, market).permit_price > 1


def test_what_does_not_carry_over_is_counted(coast):
    coast.generators.loc["Port coal", ["committable", "start_up_cost"]] = True, 500
    coast.storage_units["spill_cost"] = 1.0
    coast.generators["Marginal cost"] = 7.0
    coast.loads_t.p_set["City "] = 1.0
    coast.loads_t.p["City"] = 5.0
    coast.add("Link", "Pump", bus0="City", bus1="Hills", efficiency=3)
    coast.add("Link", "CHP", bus0="City", bus1="Hills", bus2="Port", p_nom=5)
    coast.add("GlobalConstraint", "fuel", type="operational_limit", carrier_attribute="gas")
    said = imported(coast)[1]
    for change in (
        "generators that are committable, made free to run from 0: 1",
        "generators whose start_up_cost is left out: 1",
        "storage units whose spill_cost is left out: 1",
        "'Marginal cost' is ignored. Did you mean 'marginal_cost'?",
        "'City ' is ignored. Did you mean 'City'?",
        "the series 'p' is ignored: a result in PyPSA",
        "'fuel' is ignored: operational_limit gas",
        "links with an efficiency above 1 or not above 0, left out: 1",
        "links whose bus2 is left out: 1",
        "global constraints other than a CO2 limit, left out: 1",
    ):
        assert change in said


def test_owners_come_from_a_table_a_column_or_a_count(coast, tmp_path):
    def owners(**choices):
        market = imported(coast, **choices)[0]
        return [market.firms[k] for k in market.plant_firm], market.conduct.tolist()

    assert owners(owners="carrier")[0] == coast.generators.carrier.tolist()
    assert owners(owners={"Port gas": "A"}) == (["fringe"] * 3 + ["A"] + ["fringe"] * 4, [0, 1])
    (tmp_path / "o.csv").write_text("Bus;Owner\nIsland;B\n")
    assert owners(owners=tmp_path / "o.csv")[0][:4] == ["fringe", "B", "B", "fringe"]
    coast.add("Generator", "Lost load", bus="City", p_nom=1e6, marginal_cost=3000, carrier="load")
    assert set(owners(firms=2)[0][:-1]) == {"firm1", "firm2"} and owners(firms=2)[0][-1] == "fringe"
    with pytest.raises(mn.InputError, match="Did you mean 'Port gas'"):
        owners(owners=pd.DataFrame({"generator": ["Port gaz"], "firm": "A"}))
    with pytest.raises(mn.InputError, match="neither a file of owners nor a column"):
        owners(owners="operator")


def test_the_command_reads_folders_and_netcdf_and_stays_off_the_network(
    coast, tmp_path, monkeypatch
):
    calls = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments: calls.append(arguments) or 1 / 0)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    pypsa.common._check_for_update.cache_clear()
    coast.export_to_netcdf(tmp_path / "coast.nc")
    printed = misnash("import", COAST, tmp_path / "a", "--calibrate").stdout
    assert "Owners: the column owner" in printed and "Elasticity: 0.3 (the default" in printed
    assert not calls and not logging.getLogger().handlers
    misnash("import", tmp_path / "coast.nc", tmp_path / "b", "--calibrate")
    first, second = (mn.read_market(tmp_path / name) for name in "ab")
    np.testing.assert_allclose(first.slope, second.slope)
    assert first.periods[1] == "2030-01-15 03:00" and first.durations[0] == 3
    assert "holds a PyPSA network" in misnash("import", COAST, COAST, "--force", status=2).stderr


def test_a_network_that_cannot_be_imported_says_why(coast, tmp_path):
    (tmp_path / "bad.nc").write_text("no")
    for source, cause in (
        (tmp_path, "no buses.csv"),
        (tmp_path / "bad.nc", "cannot read"),
        (7, "int"),
    ):
        with pytest.raises(mn.InputError, match=cause):
            mn.import_pypsa(source)
    with pytest.raises(mn.InputError, match="not both"):
        mn.import_pypsa(coast, price=50, calibrate=True)
    coast.loads_t.p_set["City"] *= 9
    with pytest.raises(mn.NotSolvedError, match="no dispatch serves the whole load"):
        mn.import_pypsa(coast, calibrate=True)
    coast.generators.loc["Port gas", "bus"] = "Prot"
    with pytest.raises(mn.InputError, match="'Port gas' is not a bus"):
        mn.import_pypsa(coast)
    coast.investment_periods = [2030, 2040]
    with pytest.raises(mn.InputError, match="investment periods"):
        mn.import_pypsa(coast)


def test_the_meshed_example_has_pypsas_cost(shared):
    network = opened(shared / "data" / "pypsa" / "ac-dc-meshed")
    market, said = imported(network, calibrate=True)
    differences = [line for line in said.splitlines() if line.startswith("  ") and line[-1] != "."]
    assert differences and all("takes off the capital cost" in line for line in differences)
    assert_competition_is_pypsas(network, market)


@pytest.mark.parametrize("seed", range(2))
def test_networks_that_expand_have_pypsas_cost(seed):
    network = random_network(seed)
    market, said = imported(network, calibrate=True, firms=2)
    assert "differs" not in said and "Not used" not in said
    assert_competition_is_pypsas(network, market)
    assert network.lines.s_nom_opt.gt(network.lines.s_nom + 1).any()
    assert network.storage_units.p_nom_opt.gt(network.storage_units.p_nom + 1).any()


def test_firms_in_germany_perceive_the_elasticity_though_prices_near_0(shared):
    network = opened(shared / "data" / "pypsa" / "scigrid-de")
    network.set_snapshots(network.snapshots[1:4])
    market = imported(network, calibrate=True, firms=8)[0]
    by_bus = network.loads_t.p_set.T.groupby(network.loads.bus).sum().T
    load = by_bus.reindex(columns=market.nodes).to_numpy()
    prices = market.intercept - market.slope * load
    assert ((prices > 1e-4) & (prices < 0.5)).any()
    perceived = (
        np.nansum(1 / market.slope, 1) * np.nansum(prices * load, 1) / np.nansum(load, 1) ** 2
    )
    np.testing.assert_allclose(perceived, 0.3, rtol=1e-3)
