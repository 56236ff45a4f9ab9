import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import misnash_pyomo as mn
from misnash_pyomo.importers.matpower.costs import PIECEWISE_LINEAR, POLYNOMIAL, cost_blocks
from tests.market.damage import EDITS, damaged
from tests.market.market_samples import as_bytes, assert_same_market

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")

CASE = """function mpc = sample
mpc.baseMVA = 100;
mpc.bus = [
  10 3 0 0 0;
  20 1 90 0 10;  % a shunt ];
  30 4 50 0 0;
  40 1 -15 0 0;
  50 1 40 0 0;
];
mpc.gen = [
  10 0 0 0 0 1 100 1 200 20;
  10 0 0 0 0 1 100 0 500 0;
  30 0 0 0 0 1 100 1 500 0;
  20 0 0 0 0 1 100 1 100 50;
  50 0 0 0 0 1 100 1 0 -10;
  40 0 0 0 0 1 100 1 60 -60;
];
mpc.branch = [
  10 20 0 0.1 0 150 0 0 0 0 1 -360 360;
  10 20 0 0.1 0 150 0 0 0 0 0 -360 360;
  20 30 0 0.1 0 150 0 0 0 0 1 -360 360;
  20 40 0 0.2 0 0 0 0 1.05 3 1 -30 30;
  40 50 0 -0.05 0 80 0 0 0 0 1 0 0;
  10 50 0 0 0 80 0 0 0 0 1 0 0;
];
mpc.gencost = [
  2 0 0 3 0.02 12 100 0 0 0;
  2 0 0 2 1 0 0 0 0 0;
  2 0 0 2 1 0 0 0 0 0;
  1 0 0 3 10 200 40 800 80 2000;
  2 0 0 2 70 0 0 0 0 0;
  2 0 0 2 25 0 0 0 0 0;
];
"""


@pytest.fixture
def imported(tmp_path):
    def run(text=CASE, owners=None, **arguments):
        (tmp_path / "case.m").write_bytes(as_bytes(text))
        if owners is not None:
            arguments["owners"] = tmp_path / "owners.csv"
            arguments["owners"].write_bytes(as_bytes(owners))
        return mn.import_matpower(tmp_path / "case.m", **arguments)

    return run


def test_demand_passes_through_the_load_with_the_elasticity(imported):
    market = imported(price=50, elasticity=0.25)
    assert list(market.nodes) == ["10", "20", "40", "50"]
    load = np.array([np.nan, 90 + 10, np.nan, 40 + 10])
    assert market.intercept - market.slope * load == approx(load * 0 + 50, nan_ok=True)
    assert 50 / (market.slope * load) == approx(load * 0 + 0.25, nan_ok=True)


def test_plants(imported):
    market = imported(firms=2)
    assert list(market.plants) == ["gen1", "gen4-1", "gen4-2", "gen6", "injection40"]
    assert market.plant_node.tolist() == [0, 1, 1, 2, 2]
    assert market.cost.tolist() == [12, 20, 30, 25, 0]
    assert market.quadratic_cost.tolist() == [0.02, 0, 0, 0, 0]
    assert market.minimum.tolist() == [20, 40, 10, 0, 15]
    assert market.capacity.tolist() == [200, 40, 60, 60, 15]
    assert list(market.firms) == ["firm1", "firm2", "fixed-injections"]
    assert (market.plant_firm.tolist(), market.conduct.tolist()) == ([0, 1, 1, 1, 2], [1, 1, 0])


def test_lines(imported):
    lines = imported().lines
    assert list(lines.names) == ["branch1", "branch4", "branch5", "branch6"]
    assert (lines.source.tolist(), lines.target.tolist()) == ([0, 1, 2, 0], [1, 2, 3, 3])
    assert lines.reactance == approx([0.1, 0.21, -0.05, 1e-6])
    assert lines.limit.tolist() == [150, np.inf, 80, 80]


def test_every_change_is_reported(imported):
    with pytest.warns(mn.MisnashWarning) as caught:
        imported(CASE + "mpc.dcline = [10 20 1];\n")
    for change in (
        "1 isolated", "2 generators out", "2 branches out", "1 DC lines", "1 shunt", "1 phase",
        "1 dispatchable", "1 negative loads", "1 generators with a negative PMIN", "1 angle",
        "1 reactances of 0", "1 generators with a cost at zero",
    ):  # fmt: skip
        count, what = change.split(" ", 1)
        assert re.search(rf"^  {what}.*: {count}$", str(caught[0].message), re.MULTILINE)


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.replace("mpc.", ""),
        CASE.replace("% a shunt ];", "").replace(";\n", "; "),
        CASE.replace(" 0 ", ", 0, ").replace(";\n  ", "\n"),
        CASE.replace(" 100 1 ", " 100 ... more\n 1 "),
        "%{\nmpc.bus = [1 2];\n%}\n" + CASE + "mpc.bus_name = {'a'; 'b'};\n",
        CASE.replace(" 0 0 0 0 0;", " 0;").replace("25 0;\n", "25 0;\n" + "2 0 0 1 9;\n" * 6),
    ],
    ids=["UTF-16", "version 1", "one line", "commas", "continued", "other parts", "short costs"],
)
def test_other_ways_to_write_the_case(text, imported):
    assert_same_market(imported(text), imported())


@pytest.mark.parametrize(
    "owners", ["generator,firm\n1,A\n4,B\n6,A\n", "Plant;Owner\ngen6;A\nGen 4;B\n1.0;A\n2;C\n",
               "bus,firm\n10,A\n20,B\n,\n40,A\n"],
)  # fmt: skip
def test_owners(owners, imported):
    market = imported(owners=owners)
    assert [market.firms[firm] for firm in market.plant_firm[:4]] == ["A", "B", "B", "A"]


def test_owners_that_look_alike_get_a_warning(imported):
    with pytest.warns(mn.MisnashWarning, match="'North' and 'NORTH.' are taken as two firms"):
        imported(owners="generator,firm\n１,North\n4,NORTH.\n6,South\n")


@given(st.sampled_from([b"generator,firm\n1,A\n4,B\n6,A\n", b"bus;owner\n10;A\n20;B\n40;A"]), EDITS)
def test_a_damaged_owners_table_gives_a_market_or_a_message(imported, owners, edits):
    try:
        market = imported(owners=damaged(owners, edits))
    except mn.InputError as error:
        assert "owners.csv" in str(error)
    else:
        assert market.capacity.sum() == 375 and all(market.firms)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"owners": "generator,firm\n,A\n"}, "row 2, column generator: the name is empty"),
        ({"owners": "generator,firm\n1,A\n"}, "no firm owns generator 4, 6"),
        (
            {"owners": "generator,firm\n1,A\ngen1,B\n"},
            "row 3, column generator: '1' is a duplicate",
        ),
        ({"owners": "bus,firm\n99,A\n"}, "row 2, column bus: '99' is unknown"),
        ({"owners": "firm\nA\n"}, "needs a column generator, or a column bus"),
        ({"owners": "", "firms": 2}, "not both"),
        ({"firms": 4}, "from 1 to 3"),
        ({"elasticity": -0.3}, "must be a positive number"),
        ({"price": np.nan}, "must be a positive number"),
        ({"text": CASE.partition("mpc.gencost")[0]}, "has no mpc.gencost"),
        ({"text": CASE[:-10]}, "cut short"),
        ({"text": CASE + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;"}, "row 34: mpc.bus is computed"),
        ({"text": CASE.replace("0;\n];", "0;\n] * 2;", 1)}, "row 9: mpc.bus is computed"),
        ({"text": CASE.replace("90", "9O")}, "row 5: '9O' is not a number"),
        ({"text": CASE.replace("90", "NaN")}, "row 5, column PD"),
        ({"text": CASE.replace("90 0", "90")}, "row 5: it has 4 numbers"),
        ({"text": CASE.replace("40 50", "40 51")}, "row 23, column T_BUS: 51 is not a bus"),
        ({"text": CASE.replace("30 4", "20 4")}, "column BUS_I: 20 is a duplicate"),
        ({"text": CASE.replace("200 20", "200 300")}, "column PMIN: 300 is above PMAX"),
        ({"text": CASE.replace("1 0 0 3", "1 0 0 4")}, "row 30: .* NCOST of 4"),
        ({"text": CASE.replace("40 800", "5 800")}, "by rising output"),
    ],
)
def test_fault(arguments, message, imported):
    with pytest.raises(mn.InputError, match=message):
        imported(**arguments)


def test_costs_that_are_not_convex_quadratics_are_replaced_and_reported():
    blocks, changes = cost_blocks(POLYNOMIAL, np.array([1.0, 0, 0, 0]), 0, 10)
    assert blocks[0][:2] == approx((-49.5, 15)) and "second degree" in changes[0]
    blocks, changes = cost_blocks(POLYNOMIAL, np.array([-1.0, 30, 0]), 0, 10)
    assert blocks == [approx((20, 0, 0, 10))] and "concave" in changes[0]
    blocks, changes = cost_blocks(PIECEWISE_LINEAR, np.array([0, 0, 5, 90, 10, 100.0]), 0, 10)
    assert blocks == [(10, 0, 0, 10)] and "convex hull" in changes[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    edits=EDITS,
    numbers=st.lists(st.tuples(st.integers(0, 260), st.floats()), max_size=2),
    bytewise=st.booleans(),
)
def test_a_damaged_case_gives_a_market_or_a_message(imported, edits, numbers, bytewise):
    words = CASE.split(" ")
    for place, number in numbers:
        words[place] = repr(number)
    try:
        market = imported(damaged(" ".join(words).encode(), edits if bytewise else []))
    except mn.InputError as error:
        assert "case.m" in str(error)
    else:
        assert (market.capacity >= market.minimum).all()


@pytest.mark.filterwarnings("ignore:::matpowercaseframes.core")
@pytest.mark.parametrize("name", ["case5_pjm", "case24_ieee_rts"])
def test_a_pglib_case_agrees_with_another_reader_and_solves(name, shared):
    frames = pytest.importorskip("matpowercaseframes")
    path = shared / f"data/pglib/pglib_opf_{name}.m"
    case, market = frames.CaseFrames(str(path)), mn.import_matpower(path)
    assert market.capacity.tolist() == case.gen["PMAX"].tolist()
    assert market.cost.tolist() == case.gencost["C1"].tolist()
    assert market.lines.reactance == approx(
        (case.branch["BR_X"] * case.branch["TAP"].replace(0, 1)).values
    )
    assert (np.abs(mn.solve(market).flows) <= case.branch["RATE_A"].values + 1e-6).all()


def test_price_takers_with_rigid_demand_give_pglib_s_dc_optimum(shared):
    market = mn.import_matpower(
        shared / "data/pglib/pglib_opf_case5_pjm.m", firms=1, elasticity=1e-5
    )
    market.conduct[:] = 0
    # PGLib's baseline gives 1.7480e+04 $/h for this case's DC optimal power flow.
    assert market.cost @ mn.solve(market).generation == approx(17_480, abs=1)


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
@pytest.mark.parametrize("curvature", ["0", "0.05"])
def test_calibrated_demand_is_the_load_at_the_competitive_price(tmp_path, curvature):
    (tmp_path / "two.m").write_text(
        "mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 20 0 0 0 1 1 0 1 1 1 1; 2 1 100 0 0 0 1 1 0 1 1 1 1];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];\n"
        "mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1 -360 360];\n"
        f"mpc.gencost = [2 0 0 3 {curvature} 10 0; 2 0 0 3 {curvature} 40 0];\n"
    )
    market = mn.import_matpower(tmp_path / "two.m", calibrate=True, elasticity=0.5)
    load, prices = np.array([20, 100]), [10, 40] + 2 * float(curvature) * np.array([80, 40])
    np.testing.assert_allclose([market.intercept, market.slope], [3 * prices, 2 * prices / load])
    competitive = mn.solve(market.with_columns({("firms", "conduct"): 0}))
    np.testing.assert_allclose([competitive.demand, competitive.prices], [load, prices], 1e-6)


def test_dc_lines_carry_flow_with_their_limits_losses_and_costs(imported):
    """Bus 2 buys at 50 what the lines do not bring. The second must carry 5, at a loss."""
    market = imported(
        """mpc.bus = [1 3 20 0 0; 2 1 100 0 0];
        mpc.gen = [1 0 0 0 0 1 100 1 500 0; 2 0 0 0 0 1 100 1 500 0];
        mpc.branch = [1 2 0 0.1 0 10 0 0 0 0 1];
        mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
        mpc.dcline = [
          1 2 1 0 0 0 0 1 1 0 40 0 0 0 0 1 0.05;
          1 2 1 0 0 0 0 1 1 5 30 0 0 0 0 0 0;
          1 2 0 0 0 0 0 1 1 0 99 0 0 0 0 0 0;
          2 1 1 0 0 0 0 1 1 -15 15 0 0 0 0 0 0;
        ];
        mpc.dclinecost = [2 0 0 2 2 0; 2 0 0 2 70 0; 2 0 0 2 0 0; 2 0 0 2 0 0];""",
        calibrate=True,
    )
    assert market.names("arcs") == ["dcline1", "dcline2", "dcline4", "dcline4 (back)"]
    takers = mn.solve(market.with_columns({("firms", "conduct"): 0}))
    sent, arrived = 10 + 40 + 5 + 15, 10 + 38 + 5 + 15
    assert takers.payments["costs"] == approx(10 * (20 + sent) + 50 * (101 - arrived) + 80 + 350)


def test_fields_and_columns_that_are_not_used_are_named(imported):
    owners = "generator,bus,firm\n1,10,A\n4,20,A\n6,40,B\n"
    with pytest.warns(mn.MisnashWarning) as caught:
        market = imported(CASE + "mpc.reserves.req = 60;\nmpc.dclines = [];\n", owners)
    assert len(caught) == 1 and market.column("firms", "fringe").tolist() == [0, 0, 1]
    for named in "'mpc.reserves'", "Did you mean 'mpc.dcline'", "the column 'bus'":
        assert named in str(caught[0].message)
