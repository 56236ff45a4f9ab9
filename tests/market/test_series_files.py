"""Markets with periods and the other optional tables, read, written and cut."""

import json
import shutil

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.support import limits

POWER, GAS = "power-day", "gas-seasons"
HOUR = "2031-06-18 03:00"


@pytest.fixture
def edited(root, tmp_path):
    """A sample with text replaced in some of its tables, or with whole tables given."""

    def edit(sample, **tables):
        folder = shutil.copytree(root / "models" / sample, tmp_path / sample)
        for name, change in tables.items():
            file = folder / f"{name.replace('__', '-')}.csv"
            if change is None:
                file.unlink()
            elif isinstance(change, str):
                file.write_text(change)
            else:
                assert change[0] in file.read_text()
                file.write_text(file.read_text().replace(*change))
        return folder

    return edit


def assert_same(found, wanted):
    assert found.features == wanted.features and found.periods == wanted.periods
    for table, column in wanted.data.columns:
        assert found.names(table) == wanted.names(table)
        np.testing.assert_array_equal(found.column(table, column), wanted.column(table, column))


@pytest.mark.parametrize("sample", [POWER, GAS])
def test_every_form_keeps_the_whole_market(sample, root, tmp_path):
    market = mn.read_market(root / "models" / sample)
    for name in "copy", "copy.xlsx":
        mn.write_market(market, tmp_path / name)
        assert_same(mn.read_market(tmp_path / name), market)
    assert_same(mn.Market.from_tables(market.tables()), market)
    assert_same(
        mn.Market.from_plain(json.loads(json.dumps(market.plain(), allow_nan=False))), market
    )
    mn.write_market(mn.random_market(1, 1), tmp_path / "copy", overwrite=True)
    assert {path.stem for path in (tmp_path / "copy").iterdir()} == {"nodes", "plants"}


def test_series_may_be_respelled_and_in_any_order(root, edited):
    header, *rows = (root / "models" / POWER / "plants-availability.csv").read_text().splitlines()
    text = "\n".join([header.replace("Wind", "WIND (pu)"), *reversed(rows)]).replace(
        "2031-06-18 0", "6/18/2031 "
    )
    folder = edited(POWER, plants__availability=text.replace("2031-06-18", "6/18/2031"))
    assert_same(mn.read_market(folder), mn.read_market(root / "models" / POWER))


def test_a_carbon_price_may_vary(edited):
    series = "period,carbon_price\nspring,1\nsummer,2\nautumn,3\nwinter,4.125\n"
    market = mn.read_market(edited(GAS, settings__value=series))
    for same in market, mn.Market.from_tables(market.tables()):
        assert same.column("settings", "carbon_price").ravel().tolist() == [1, 2, 3, 4.125]


def test_a_part_of_the_horizon(root):
    market = mn.read_market(root / "models" / POWER)
    part = market.between("18.06.2031 03:00", "2031-06-18T05:00")
    assert list(part.periods) == list(market.periods[3:6])
    np.testing.assert_array_equal(part.slope, market.slope[3:6])
    for ends, cause in (
        (("noon", None), "'noon' is not a period"),
        ((HOUR, market.periods[0]), "after"),
    ):
        with pytest.raises(mn.InputError, match=cause):
            market.between(*ends)
    with pytest.warns(mn.MisnashWarning, match="investment_cost, given for the whole horizon"):
        mn.read_market(root / "models" / GAS).between("summer")


BOTH = "node,intercept,slope,reference_price,reference_quantity,elasticity\n"
MUST_RUN = "firm,node,cost,capacity,minimum,emission\nUpland,Field,1,9,2,0.5\n"
FAULTS = [
    (
        GAS,
        {"nodes__reference_quantity": ("summer,35\n", "")},
        "quantity.csv: there is no row for the period 'summer'",
    ),
    (
        GAS,
        {"nodes__reference_quantity": ("summer", "sumer")},
        "row 3, column period: 'sumer' is unknown",
    ),
    (
        GAS,
        {"nodes__reference_quantity": ("summer", "spring")},
        "row 3, column period: 'spring' is there twice",
    ),
    (
        GAS,
        {"nodes__reference_quantity": ("Capital", "Capitol")},
        "row 1: the column 'Capitol' is unknown",
    ),
    (GAS, {"nodes__reference_quantity": (",35", ",")}, "row 3, column Capital: the cell is empty"),
    (
        GAS,
        {"nodes__reference_quantity": (",35", ",-35")},
        "row 3, column Capital: -35 must be positive",
    ),
    (GAS, {"periods": None}, "a series needs the table periods"),
    (GAS, {"periods": ("summer,92", "summer,0")}, "periods.csv, row 3, column duration: 0 must be"),
    (GAS, {"plants__capacty": "period,Wells\n"}, "Did you mean 'plants-capacity'"),
    (GAS, {"storage__initial": "period,Cavern\n"}, "cannot be a series of initial"),
    (GAS, {"storage": ("0.97", "1.2")}, "storage.csv, row 2, column efficiency: 1.2 must be"),
    (GAS, {"arcs": ("0.02", "1")}, "arcs.csv, row 2, column loss: 1 must be below 1"),
    (
        GAS,
        {"nodes": BOTH + "Field\nJunction\nCapital,,,1,1,1\nTerminal,5,1,1,1,1\n"},
        "row 5, column reference_price: 1 stands beside",
    ),
    (GAS, {"nodes": ("30,20,0.8", "30,20,")}, "row 3, column elasticity: the cell is empty"),
    (GAS, {"lines": "from,to,reactance,limit\nField,Capital,1,\n"}, "Set the design to pool"),
    (
        GAS,
        {"contracts": "firm,quantity\nUpland,5\n"},
        "row 2, column firm: 'Upland' has a contract with no node",
    ),
    (GAS, {"contracts": "firm,node,quantity\nUpland,Field,5\n"}, "'Field' has no demand"),
    (
        GAS,
        {"plants": MUST_RUN, "settings": "setting,value\nemission_cap,300\n"},
        "settings.csv, row 2, column value: 300 is below the 365",
    ),
    (POWER, {"settings": ("pool", "pol")}, "settings.csv, row 2, column value"),
    (
        POWER,
        {"settings": ("carbon_price", "carbon")},
        "row 3, column setting: 'carbon' is not a setting",
    ),
    (POWER, {"settings": ("25", "pool")}, "carbon_price must be a number"),
    (
        POWER,
        {"conduct": "firm,node,conduct\nFringe,City,1\n"},
        "cannot have a conduct of its own in a pool",
    ),
    (POWER, {"contracts": ("Ironworks", "Ironwork")}, "Did you mean 'Ironworks'"),
    (
        POWER,
        {"plants__availability": (f"{HOUR},0.74", f"{HOUR},74")},
        "row 5, column Wind: 74 must not be above 1",
    ),
]


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
@pytest.mark.parametrize(("sample", "tables", "message"), FAULTS, ids=[f[2] for f in FAULTS])
def test_fault(sample, tables, message, edited):
    with pytest.raises(mn.InputError) as raised:
        mn.read_market(edited(sample, **tables))
    assert message in str(raised.value)


def test_a_horizon_past_the_limit(root, monkeypatch):
    monkeypatch.setattr(limits, "MOST_PERIODS_TIMES_ROWS", 400)
    with pytest.raises(mn.InputError, match=r"24 periods times 18 .* past the limit of 400"):
        mn.read_market(root / "models" / POWER)


def test_notes_in_an_earlier_market_may_have_the_newer_names(root, edited):
    nodes = "node,a,b,demand\nAshford,110,0.9,61\nBrookby,95,0.6,75\nColdharbour,120,1.5,42\n"
    folder = edited(
        "three-towns", nodes=nodes, settings="Made for the spring study\nSee the memo\n"
    )
    with pytest.warns(mn.MisnashWarning) as caught:
        market = mn.read_market(folder)
    assert (
        len(caught) == 1 and "'demand'" in (text := str(caught[0].message)) and "'settings'" in text
    )
    assert_same(market, mn.read_market(root / "models" / "three-towns"))


def test_a_date_stands_for_its_whole_day_and_disorder_gets_a_warning():
    hours = [f"2031-06-{day} {hour}:00" for day in (13, 14, 15) for hour in ("00", "12")]
    tables = mn.random_market(1, 1).tables()
    market = mn.Market.from_tables(tables, periods={"period": hours})
    assert market.between("2031-06-14", "14.6.2031").periods == hours[2:4]
    assert market.between(last="2031-06-14 00:00").periods == hours[:3]
    with pytest.warns(mn.MisnashWarning, match="row 4: '2031-06-13 00:00' comes after"):
        mn.Market.from_tables(tables, periods={"period": hours[2:] + hours[:2]})


@pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")
@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
def test_labels_and_the_warnings_of_an_import_stay_with_a_market(name, tmp_path):
    notes = ['Links; "a", and b, are lost.', "-1 is = 2"]
    market = mn.Market.from_tables(
        mn.random_market(1, 1).tables(),
        import_warnings={"warning": notes},
        settings={"currency": "NOK"},
    )
    mn.write_market(market, tmp_path / name)
    names = mn.read_market(tmp_path / name).data.given_names
    assert (names["import_warnings"], names["currency"]) == (notes, ["NOK"])
