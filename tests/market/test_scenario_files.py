"""The table of scenarios, and series by scenario, read and written."""

import io

import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.support import limits

pytestmark = pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")

TREE = {
    "nodes": "node,intercept,slope\nTown,100,1\n",
    "plants": "plant,firm,node,cost,capacity\nMill,A,Town,10,50\n",
    "periods": "period\n2031-01-01\n2031-01-02\n2031-01-03\n",
    "scenarios": (
        "scenario,probability,parent,from\nbase,0.5,,\nwet,0.3,base,2.1.2031\nlate,0.2,wet,2031-01-03\n"
    ),
    "plants-cost": (
        "scenario,period,Mill\nbase,2031-01-01,10\nbase,2031-01-02,11\nbase,2031-01-03,12\n"
        "wet,2031-01-01,10\nwet,2031-01-02,21\nwet,2031-01-03,22\nlate,2031-01-03,32\n"
    ),
    "nodes-intercept": "period,Town\n2031-01-01,100\n2031-01-02,90\n2031-01-03,80\n",
}
FAN = {
    "scenarios": "Scenario,Probability (%)\nlow,25\nhigh,75\n",
    "nodes-intercept": "scenario,Town\nhigh,130\nlow,100\n",
    "plants-cost": None,
}


def saved(folder, **changes):
    folder.mkdir(exist_ok=True)
    for name, text in (TREE | changes).items():
        if text:
            text = TREE[name].replace(*text) if isinstance(text, tuple) else text
            (folder / f"{name}.csv").write_text(text)
    return folder


def in_every_form(folder):
    yield (market := mn.read_market(folder))
    yield mn.Market.from_tables(market.tables())
    for name in "copy", "copy.xlsx":
        mn.write_market(market, folder.with_name(name))
        yield mn.read_market(folder.with_name(name))


def test_a_child_takes_its_parents_data_until_it_branches(tmp_path):
    for market in in_every_form(saved(tmp_path / "m")):
        assert market.cost[..., 0].tolist() == [[10, 11, 12], [10, 21, 22], [10, 21, 32]]
        assert market.intercept[..., 0].tolist() == [[100, 90, 80]] * 3


@pytest.mark.parametrize("periods", [TREE["periods"], None])
def test_a_value_by_scenario_alone_holds_in_all_periods(periods, tmp_path):
    for market in in_every_form(saved(tmp_path / "m", **FAN, periods=periods)):
        assert market.probabilities.tolist() == [0.25, 0.75]
        assert market.intercept.reshape(2, -1).T.tolist() == [[100, 130]] * (3 if periods else 1)
        assert list(market.tables()["nodes-intercept"]) == ["scenario", "Town"]


def test_scenarios_and_periods_may_be_the_index():
    tables = {name: pd.read_csv(io.StringIO(text)) for name, text in TREE.items()}
    tables["plants-cost"] = tables["plants-cost"].set_index(["scenario", "period"])
    assert mn.Market.from_tables(tables).cost[2, :, 0].tolist() == [10, 21, 32]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("scenarios", ("0.2", "0.3"), "scenarios.csv, row 4, column probability: 0.3 brings the"),
        ("scenarios", ("0.3,base", "0.3,late"), "row 3, column parent: 'late' leads"),
        ("scenarios", ("0.3,base", "0.3,bass"), "row 3, column parent: 'bass' is unknown"),
        ("scenarios", ("2.1.2031", "soon"), "row 3, column from: 'soon' is unknown"),
        ("scenarios", None, "cost.csv: the column scenario needs the table scenarios"),
        ("plants-cost", ("wet,2031-01-01,10", "wet,2031-01-01,9"),
         "cost.csv, row 5, column Mill: 9 differs from the 10 of 'base' in row 2"),
        ("plants-cost", ("wet,2031-01-02,21\n", ""), "period '2031-01-02' in the scenario 'wet'"),
        ("plants-cost", ("late,", "wet,"), "row 8, column period: '2031-01-03' is there twice"),
        ("plants-cost", ("late,", "lat,"), "row 8, column scenario: 'lat' is unknown"),
        ("plants-cost", (",21", ",inf"), "cost.csv, row 6, column Mill: inf must be a finite"),
        ("periods", "period,duration\n2031-01-01,1\n2031-01-02,0\n2031-01-03,1\n",
         "periods.csv, row 3, column duration: 0 must be"),
    ],
)  # fmt: skip
def test_a_fault_is_named_by_file_and_row(table, change, message, tmp_path):
    with pytest.raises(mn.InputError) as refusal:
        mn.read_market(saved(tmp_path, **{table: change}))
    assert message in str(refusal.value)


def test_the_limit_on_size_counts_scenarios(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_PERIODS_TIMES_ROWS", 30)
    with pytest.raises(mn.InputError, match="each of the 3 scenarios count"):
        mn.read_market(saved(tmp_path))


def test_an_earlier_market_may_use_these_words_for_other_things(tmp_path):
    series = TREE["nodes-intercept"].replace("Town", "scenario")
    changes = {"plants-capacity": series, "plants-cost": None}
    changes["plants"] = TREE["plants"].replace("Mill", "scenario").replace("50", "100")
    market = mn.read_market(saved(tmp_path / "a", **changes, scenarios=None))
    assert market.capacity.ravel().tolist() == [100, 90, 80]
    notes = {"scenarios": "scenario,author\nbase,me\n", "plants-cost": None}
    with pytest.warns(mn.MisnashWarning, match="'scenarios' is ignored: it has no column prob"):
        assert mn.read_market(saved(tmp_path / "b", **notes)).cost.shape == (1,)
