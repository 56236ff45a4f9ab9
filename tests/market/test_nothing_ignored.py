"""Each file, column and unit of a market is used rightly, or a message names it."""

import random
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import misnash_pyomo as mn

pytestmark = pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")

POWER, GAS = "power-day", "gas-seasons"
SAMPLES = [
    "three-towns",
    "curved-prices",
    "river-grid",
    "fringe",
    "lake-years",
    "two-zones",
    POWER,
    GAS,
]


@pytest.fixture
def sample(root, tmp_path):
    """A copy of a sample's folder, and its market."""

    def copy(name):
        folder = shutil.copytree(root / "models" / name, tmp_path / name)
        return folder, mn.read_market(folder)

    return copy


def rewrite(folder, table, change, **options):
    file = folder / f"{table}.csv"
    change(pd.read_csv(file)).to_csv(file, **{"index": False, **options})


def restate(folder, table, column, unit, factor=1):
    def change(frame):
        frame[column] = frame[column] * factor
        return frame.rename(columns={column: f"{column} ({unit})"})

    rewrite(folder, table, change)


def is_same(found, wanted):
    return found.features == wanted.features and all(
        found.column(*key).shape == values.shape
        and np.allclose(found.column(*key), values, rtol=1e-12, atol=0, equal_nan=True)
        for key, values in wanted.data.columns.items()
    )


def read_with_warning(read, source):
    with pytest.warns(mn.MisnashWarning) as caught:
        market = read(source)
    assert len(caught) == 1
    return market, str(caught[0].message)


def test_one_warning_names_all_that_is_left_out(sample):
    folder, _ = sample(GAS)
    (folder / "nodes-reference_quantity.csv").rename(folder / "node-reference_quantity.csv")
    (folder / "budget.parquet").write_text("")
    (folder / "README.md").write_text("")
    (folder / "series").mkdir()
    (folder / "series" / "plants-cost.csv").write_text("")
    rewrite(folder, "periods", lambda f: f.rename(columns={"duration": "days"}))
    rewrite(folder, "arcs", lambda f: f.rename(columns={"loss": ""}).assign(diameter=1))
    _, text = read_with_warning(mn.read_market, folder)
    assert "'days' is ignored. Did you mean 'duration'?" in text
    assert "Did you mean 'nodes-reference_quantity.csv'?" in text
    for name in "'budget.parquet'", "'series/plants-cost.csv'", "'diameter'", "has no heading":
        assert name in text
    assert "README" not in text


def test_a_workbook_names_its_other_sheets(sample, tmp_path):
    _, market = sample(POWER)
    mn.write_market(market, path := tmp_path / "m.xlsx")
    book = load_workbook(path)
    book["plants-availability"].title = "availability"
    book.create_sheet("Empty")
    book.save(path)
    _, text = read_with_warning(mn.read_market, path)
    assert text.endswith("the sheet 'availability' is ignored. Did you mean 'plants-availability'?")


def test_frames_name_idle_and_overridden_columns(sample):
    _, market = sample(POWER)
    tables = market.tables()
    tables["contracts"]["strike"] = 50
    tables["nodes"]["reference_quantity"] *= 1.1
    found, text = read_with_warning(mn.Market.from_tables, tables)
    assert is_same(found, market)
    assert "'strike' is ignored. Did you mean 'price'?" in text
    assert "nodes-reference_quantity overrides it for 'City', 'Valley'" in text


@pytest.mark.parametrize("heading", ["", "Unnamed: 0", "Zeit"])
def test_a_series_may_head_its_periods_in_any_way(heading, sample):
    folder, market = sample(POWER)
    for table in "plants-availability", "nodes-reference_quantity":
        rewrite(folder, table, lambda f: f.rename(columns={"period": heading}))
    rewrite(folder, "plants", lambda f: f.rename(columns={"plant": ""}))
    assert is_same(mn.read_market(folder), market)


def test_remarks_beside_a_series(sample):
    folder, market = sample(POWER)
    rewrite(folder, "plants-availability", lambda f: f.assign(Remarks=["calm"] + [""] * 23, Sum=1))
    found, text = read_with_warning(mn.read_market, folder)
    assert is_same(found, market) and "'Remarks', 'Sum' are ignored" in text


@pytest.mark.parametrize("order", [1, -1])
def test_local_hours_as_the_clocks_go_back_in_either_order(order, sample, tmp_path):
    folder, market = sample(POWER)
    hours = [f"2031-10-26 {hour:02}:00" for hour in (0, 1, 2, *range(2, 23))]
    for table in "periods", "plants-availability", "nodes-reference_quantity":
        rewrite(folder, table, lambda f: f.assign(period=hours)[::order])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*newest period first")
        found = mn.read_market(folder)
    assert is_same(found, market)
    assert found.periods[2:5] == ["2031-10-26 02:00", "2031-10-26 02:00 (2)", "2031-10-26 03:00"]
    assert is_same(mn.Market.from_tables(found.tables()), market)


def test_an_hour_twice_on_another_day_is_a_duplicate(sample):
    folder, _ = sample(POWER)
    rewrite(folder, "periods", lambda f: f.iloc[[0, 1, 2, *range(2, 24)]])
    with pytest.raises(mn.InputError, match="duplicate"):
        mn.read_market(folder)


def test_percentages_become_shares_once(sample, tmp_path):
    folder, market = sample(GAS)
    restate(folder, "arcs", "loss", "%", 100)
    (folder / "storage.csv").write_text(
        (folder / "storage.csv").read_text().replace("efficiency", "efficiency %")[:-5] + "97%\n"
    )
    assert is_same(mn.read_market(folder), market)
    mn.write_market(market, path := tmp_path / "m.xlsx")
    book = load_workbook(path)
    book["storage"]["F1"], book["storage"]["F2"].number_format = "Efficiency [%]", "0%"
    book.save(path)
    assert is_same(mn.read_market(path), market)


def test_a_series_in_percent(sample):
    folder, market = sample(POWER)
    restate(folder, "plants-availability", "Wind", "%", 100)
    assert is_same(mn.read_market(folder), market)


STATED = [("plants", "capacity", "MW"), ("plants", "cost", "EUR/MWh")]


@pytest.mark.parametrize(
    "changed",
    [
        [("storage", "energy", "GWh", 1e-3)],
        [("plants", "ramp", "MW/min", 1 / 60)],
        [("nodes", "reference_price", "ct/kWh", 0.1)],
        [("lines", "limit", "MWh", 1), ("plants", "emission", "t", 1)],
    ],
)
def test_units_are_converted_where_that_is_certain(changed, sample):
    folder, market = sample(POWER)
    for change in STATED + changed:
        restate(folder, *change)
    found = mn.read_market(folder)
    assert is_same(found, market)
    assert (found.currency, found.unit, market.currency, market.unit) == ("EUR", "MW", None, None)
    assert mn.Market.from_tables(found.tables()).unit == "MW"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("lines", "limit", "GW", 1e-3), ["limit is in GW", "capacity is in MW", "setting unit"]),
        (("nodes-reference_quantity", "City", "kW", 1e3), ["kW", "MW"]),
        (("nodes", "reference_price", "$/MWh"), ["$/MWh", "EUR/MWh", "one currency"]),
        (("storage", "energy", "mcm"), ["mcm", "MW"]),
        (("storage", "energy", "h"), ["energy is in h"]),
        (("plants", "ramp", "%/h"), ["ramp is in %/h"]),
        (("plants-availability", "Wind", "MW"), ["is a share"]),
    ],
)
def test_other_units_are_refused_by_name(change, words, sample):
    folder, _ = sample(POWER)
    for each in (*STATED, change):
        restate(folder, *each)
    with pytest.raises(mn.InputError) as refusal:
        mn.read_market(folder)
    assert all(word in str(refusal.value) for word in words), refusal.value


@pytest.mark.parametrize(
    "change", [("plants", "emission", "kg/MWh", 1e3), ("storage", "energy", "GWh", 1e-3)]
)
def test_a_lone_unusual_unit_gets_a_warning(change, sample):
    folder, _ = sample(POWER)
    restate(folder, *change)
    assert f"is in {change[2]}, so" in read_with_warning(mn.read_market, folder)[1]


def test_minutes_are_parts_of_an_hour_and_days_may_be_the_unit(sample):
    (power, wanted), (gas, seasons) = sample(POWER), sample(GAS)
    rewrite(power, "periods", lambda f: f.assign(**{"duration (min)": 60}))
    restate(gas, "periods", "duration", "days")
    assert is_same(mn.read_market(power), wanted) and is_same(mn.read_market(gas), seasons)


def test_thousands_are_told_by_the_size_of_the_other_numbers(sample):
    folder, market = sample(POWER)
    rewrite(folder, "nodes-reference_quantity", lambda f: f.assign(City=f.City.map("{:,}".format)))
    found, text = read_with_warning(mn.read_market, folder)
    assert is_same(found, market) and "'1,026' are read as 1026" in text


def test_a_total_of_the_durations_is_no_period(sample):
    folder, _ = sample(GAS)
    rewrite(
        folder, "periods", lambda f: pd.concat([f, f.sum().to_frame().T.assign(period="Total")])
    )
    with pytest.raises(mn.InputError, match="'Total' adds up"):
        mn.read_market(folder)


def test_the_setting_unit_settles_what_headings_leave_open(sample):
    folder, market = sample(POWER)
    restate(folder, "lines", "limit", "GW", 1e-3)
    with (folder / "settings.csv").open("a") as file:
        file.write("unit,MW\nCurrency,kr\n")
    found = mn.read_market(folder)
    assert is_same(found, market) and (found.currency, found.unit) == ("kr", "MW")


def test_units_that_fit_each_other_are_left_alone():
    market = mn.Market.from_tables(
        nodes={"node": ["a"], "intercept (€/MWh)": 100, "slope (€/MWh/GW)": 2},
        plants={"firm": ["A"], "node": "a", "cost": 10, "capacity_gw": 50},
    )
    assert (market.slope[0], market.capacity[0]) == (2, 50)
    assert (market.currency, market.unit) == ("kEUR", "GW")


def test_firms_need_only_their_names_and_a_flag_may_be_a_word():
    tables = mn.random_market(3, 1).tables()
    firms = {"firm": ["firm1", "firm2", "firm3"], "fringe": [True, "no", None]}
    market = mn.Market.from_tables(tables, firms=firms)
    assert (market.column("firms", "fringe").tolist(), market.conduct.min()) == ([1, 0, 0], 1)


def respelled(text, draw):
    at = draw.randrange(len(text))
    return draw.choice(
        [
            text[:at] + text[at + 1 :] or "x",
            text[:at] + text[at] + text[at:],
            text[:at] + draw.choice("aexz_ ") + text[at + 1 :],
            text[:at] + text[at : at + 2][::-1] + text[at + 2 :],
            text.upper(), text.title(), text.lower(), f" {text} ", text + "s",
            text.replace("_", " ").replace("-", "_"),
        ]
    )  # fmt: skip


@pytest.mark.parametrize("name", SAMPLES)
def test_a_respelling_changes_nothing_or_is_named(name, sample):
    folder, market = sample(name)
    draw, files = random.Random(name), sorted(folder.iterdir())
    for _ in range(15):
        file = target = draw.choice(files)
        text = file.read_text()
        rows = [line.split(",") for line in text.splitlines()]
        names = [(r, k) for r, row in enumerate(rows) for k, x in enumerate(row) if x[:1].isalpha()]
        if draw.random() < 0.2:
            old, new = file.stem, respelled(file.stem, draw)
            target = file.rename(file.with_stem(new))
        else:
            r, k = draw.choice(names)
            old = rows[r][k]
            rows[r][k] = new = respelled(old, draw)
            file.write_text("".join(",".join(row) + "\n" for row in rows))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                unchanged, said = is_same(mn.read_market(folder), market), ""
            except mn.InputError as error:
                unchanged, said = False, str(error)
        said += " ".join(str(warning.message) for warning in caught)
        named = [f"'{word}{end}'" for word in (new.strip(), old) for end in ("", ".csv")]
        assert unchanged or any(word in said for word in named), (file.name, old, new, said)
        target.unlink()
        file.write_text(text)
