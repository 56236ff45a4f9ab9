"""A market without an equilibrium says which plants must run, behind what, and by how much."""

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.feasibility import explanation
from tests.cli.running import misnash

NODES = {"node": ["Pit", "Town"], "intercept": [np.nan, 100], "slope": [np.nan, 1]}
PLANTS = {
    "plant": ["Coal", "Gas"], "firm": ["A", "B"], "node": ["Pit", "Town"], "cost": 20,
    "capacity": 80, "minimum": [45, 5], "emission": [1, 0],
}  # fmt: skip
SPUR = {"line": ["Spur"], "from": "Pit", "to": "Town", "reactance": 0.1, "limit": 30}
DAYS = {"period": ["mon", "tue", "wed"]}
POND = {"storage": ["Pond"], "firm": "A", "node": "Pit", "power": 20, "energy": 100}
MONDAY_ONLY = {
    "periods": DAYS,
    "plants": PLANTS | {"ramp": [10, np.inf]},
    "plants_minimum": DAYS | {"Coal": [45, 0, 0]},
}
COAL = "lant 'Coal' must make 45 at 'Pit'"


def market(**tables):
    return mn.Market.from_tables({"nodes": NODES, "plants": PLANTS} | tables)


def why(found):
    return explanation.why_no_equilibrium(Equations(found).model)


@pytest.mark.parametrize("design", ["bilateral", "pool"])
@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"lines": SPUR}, f"P{COAL}, and line 'Spur' carries 30: 15 too much."),
        (
            {"lines": SPUR | {"from": "Town", "to": "Pit"}},
            f"P{COAL}, and line 'Spur' carries 30: 15 too much.",
        ),
        (
            {"arcs": {"arc": ["Pipe"], "from": "Pit", "to": "Town", "capacity": 35}},
            f"P{COAL}, and arc 'Pipe' carries 35: 10 too much.",
        ),
        (
            {"arcs": {"from": ["Town"], "to": "Pit"}},
            f"P{COAL}, and no line or arc leads from there to any demand: 45 too much.",
        ),
        (
            {"lines": SPUR, "periods": DAYS, "plants_minimum": DAYS | {"Coal": [0, 45, 30]}},
            f"In period 'tue', p{COAL}, and line 'Spur' carries 30: 15 too much.",
        ),
        (
            {"lines": SPUR, "periods": DAYS, "storage": POND | {"energy": 25, "initial": 5}},
            f"From period 'mon' to 'wed', p{COAL}, store 'Pond' starts with 5, line 'Spur' carries "
            "30, and store 'Pond' holds 25 in 'wed': 25 too much in all.",
        ),
        (
            MONDAY_ONLY | {"plants_availability": DAYS | {"Coal": [1, 1, 0.1]}},
            f"From period 'mon' to 'wed', p{COAL} in 'mon', plant 'Coal' can make 8 in 'wed', and "
            "plant 'Coal' can ramp by 10: 17 too much in all.",
        ),
        (
            MONDAY_ONLY | {"settings": {"emission_cap": 60}},  # 30, 20 and 10 would just do.
            f"From period 'mon' to 'wed', p{COAL} in 'mon', plant 'Coal' can ramp by 10, and the "
            "emission cap is 60: 15 too much in all.",
        ),
        (
            {
                "periods": DAYS,
                "storage": POND | {"initial": 90},
                "storage_energy": DAYS | {"Pond": [100, 10, 10]},
            },
            "From period 'mon' to 'tue', store 'Pond' starts with 90, store 'Pond' can discharge "
            "at 20, and store 'Pond' holds 10 in 'tue': 40 too much in all.",
        ),
    ],
)
def test_the_conflict_is_named(tables, said, design):
    settings = tables.get("settings", {}) | {"design": design}
    assert why(market(**tables | {"settings": settings})).splitlines()[1:] == [f"  {said}"]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_only_a_real_excess_counts_in_any_units(unit):
    plants = PLANTS | {"capacity": 80 * unit, "minimum": [45 * unit, 0]}
    assert why(market(plants=plants, lines=SPUR | {"limit": 45 * unit})) is None
    assert "'Spur'" in why(market(plants=plants, lines=SPUR | {"limit": 44.99 * unit}))


def test_a_long_horizon_is_searched_in_parts(monkeypatch):
    monkeypatch.setattr(explanation, "_ROWS_AT_ONCE", 40)
    hours = {"period": [f"h{k}" for k in range(60)]}
    minimum = hours | {"Coal": np.where(np.arange(60) == 31, 45, 20)}
    found = market(lines=SPUR, periods=hours, plants_minimum=minimum)
    assert f"In period 'h31', p{COAL}" in why(found)


@pytest.mark.parametrize("time_limit", [None, 600])
def test_a_large_solve_ends_as_soon_as_it_is_slow(shared, time_limit):
    week = mn.read_market(shared / "markets/rts-gmlc-year").between(None, "2020-01-05 23:00")
    all_run = week.capacity * week.column("plants", "availability")
    changes = {("plants", "minimum"): all_run, ("lines", "limit"): 0.7 * week.lines.limit}
    with pytest.raises(mn.NotSolvedError, match=r"must make .* line 'C2\d' carries 350") as raised:
        mn.solve(week.with_columns(changes), "builtin", time_limit=time_limit)
    assert raised.value.solution.status == "infeasible"


def test_the_solve_says_so(shared):
    result = misnash("solve", shared / "reference/reported/must-run", "--json", status=1)
    assert "'Coal' must make 60 at 'Mine', and line 'Spur' carries 50: 10 too much" in result.stderr
    assert "firm_balance" not in result.stderr and '"infeasible"' in result.stdout
