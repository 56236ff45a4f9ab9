"""Zones and scenarios from a network."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.cli.running import misnash
from tests.importers.networks import COAST, QUIET, competitive, imported, pypsa

pytestmark = QUIET


def test_zones_come_from_a_column_of_the_buses(tmp_path):
    folder = shutil.copytree(COAST, tmp_path / "coast")
    with pytest.raises(mn.InputError, match="no column 'zone' or 'country'"):
        imported(folder, zones=True)
    buses = pd.read_csv(folder / "buses.csv").assign(Country=list("NNSSSN"))
    buses.to_csv(folder / "buses.csv", index=False)
    lines = pd.read_csv(folder / "lines.csv").assign(s_nom_extendable=True)
    lines.to_csv(folder / "lines.csv", index=False)
    assert "'Country' is ignored" in imported(folder)[1]
    run = misnash("import", folder, tmp_path / "m", "--zones", "country", "--calibrate")
    assert "Zones: 2" in run.stdout and "lines that are extendable, fixed at s_nom" in run.stderr
    market = mn.read_market(tmp_path / "m")
    assert market.design == "zonal" and market.column("nodes", "zone").tolist() == [
        0,
        0,
        1,
        1,
        1,
        0,
    ]
    load = pd.read_csv(COAST / "loads-p_set.csv", index_col=0)
    assert competitive(market).demand[:, 1:] == approx(load.to_numpy(), rel=1e-6)


@pytest.fixture
def uncertain():
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=[80, 140, 110])
    n.add(
        "Generator",
        "wind",
        bus="b",
        p_nom_extendable=True,
        capital_cost=70,
        p_max_pu=[0.9, 0.2, 0.5],
    )
    n.add("Generator", ["gas", "oil"], bus="b", p_nom=[70, 200], marginal_cost=[40, 150])
    n.add("StorageUnit", "cell", bus="b", p_nom_extendable=True, capital_cost=30,
          cyclic_state_of_charge=True, efficiency_store=0.9)  # fmt: skip
    n.set_scenarios({"calm": 0.25, "dear": 0.35, "usual": 0.4})
    n.generators_t.p_max_pu["calm", "wind"] *= 0.5
    n.generators.loc[("dear", "gas"), ["marginal_cost", "p_nom"]] = 90, 50
    n.generators.loc[("dear", "wind"), "capital_cost"] = 85
    n.loads_t.p_set["dear", "l"] += 20
    return n


def test_scenarios_have_pypsas_expected_cost_and_capacities(uncertain):
    market, said = imported(uncertain, calibrate=True)
    assert "differs" not in said and market.probabilities == approx([0.25, 0.35, 0.4])
    ours = competitive(market)
    uncertain.optimize(log_to_console=False)
    assert ours.payments["costs"] == approx(uncertain.objective, rel=1e-7)
    sizes = (
        uncertain.generators.p_nom_opt["calm", "wind"],
        uncertain.storage_units.p_nom_opt.iloc[0],
    )
    assert min(sizes) > 1
    assert np.unique(ours.tables()["investment"]["investment"]) == approx(sorted(sizes), rel=1e-6)


def test_a_risk_preference_becomes_each_firms(uncertain):
    uncertain.set_risk_preference(alpha=0.75, omega=0.4)
    uncertain.storage_units.loc[("dear", "cell"), "p_nom_max"] = 9
    market, said = imported(uncertain, calibrate=True, firms=2)
    assert market.column("firms", "risk_aversion") == approx([0.4, 0.4])
    assert market.column("settings", "risk_tail") == approx([0.25])
    assert "whole system: 2" in said and "whose p_nom_max differs by scenario" in said
