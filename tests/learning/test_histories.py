"""Price histories in the layouts of their publishers. All values are made up."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.learning.estimation.price_history import read_history
from misnash_pyomo.tables.timestamps import written

NAN = np.nan
# Four days around the end of daylight saving, and around its start.
AUTUMN = pd.date_range("2031-10-24", "2031-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
SPRING = pd.date_range("2031-03-28", "2031-04-01", freq="h", tz="Europe/Berlin", inclusive="left")
HOUR = pd.Timedelta("1h")


def values(times):
    sales = 1000.5 + 37 * (np.arange(len(times)) * 7 % 23)
    return np.round(300 - 0.2 * sales, 2), sales


def save(folder, name, lines, encoding="utf-8"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding)
    return folder / name


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def check(history, times, nodes=("Z1",), *, has_sales=True):
    """The first node has the made-up values, at these local times."""
    price, sales = values(times)
    assert list(history.nodes) == list(nodes)
    first = (history.node == 0) & ~np.isnan(history.price)
    clock = history.times.clock[history.step[first]]
    assert list(map(written, clock)) == list(times.strftime("%Y-%m-%d %H:%M"))
    np.testing.assert_allclose(history.price[first], price)
    np.testing.assert_allclose(history.sales[first], sales if has_sales else NAN)


@pytest.fixture
def reported(shared):
    return shared / "reference" / "reported"


def test_reported_aemo_needs_its_columns_named(reported):
    fit = mn.fit_demand(reported / "aemo.csv", columns={"price": "RRP", "sales": "TOTALDEMAND"})
    assert fit.nodes == ["Z1"]
    np.testing.assert_allclose([fit.intercept.value, fit.slope.value], [[300], [0.2]])
    headings = "'REGION', 'SETTLEMENTDATE', 'TOTALDEMAND', 'RRP', 'PERIODTYPE'"
    for market in None, mn.read_market(reported / "zone"):
        with pytest.raises(mn.InputError, match=f"--column price=HEADING.*{headings}"):
            read_history(reported / "aemo.csv", market)


def test_reported_spans_and_zones(reported):
    history = read_history(reported / "entsoe.csv", None)
    assert history.nodes == ["Z1"] and history.step.tolist() == [0, 1, 2, 3]
    np.testing.assert_equal(history.price, [41.2, 38.75, -3.1, NAN])
    history = read_history(reported / "smard.csv", None)
    assert history.nodes == ["Z1", "Z2"] and history.times.length.tolist() == [3600] * 4
    expected = [[61.5, 58.25, -1.05, 1020.4], [NAN, 57, 55.1, 54]]
    np.testing.assert_equal(history.price.reshape(4, 2).T, expected)
    with pytest.warns(mn.MisnashWarning, match="'Z2' is left out"):
        history = read_history(reported / "smard.csv", mn.read_market(reported / "zone"))
    assert history.price.tolist() == expected[0]


@pytest.mark.parametrize("name", ["dash-gap.csv", "one-market.csv"])
def test_reported_gap_and_lack_of_nodes(reported, name):
    for market in None, mn.read_market(reported / "zone"):
        fit = mn.fit_demand(reported / name, market)
        assert fit.observations.tolist() == [3]
        np.testing.assert_allclose([fit.intercept.value, fit.slope.value], [[300], [0.2]])


@pytest.mark.parametrize("times", [AUTUMN, SPRING, AUTUMN[::-1]])
@pytest.mark.parametrize(
    ("spelling", "form"),
    [
        ("%Y-%m-%d %H:%M", {}),
        ("%Y-%m-%dT%H:%M:%S%z", {"encoding": "utf-8-sig"}),
        ("%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
        ("%d.%m.%y %H:%M %Z", {"sep": ";"}),
        ("%m/%d/%Y %I:%M:%S %p", {"sep": "\t", "encoding": "utf-16"}),
        ("%d/%m/%Y %H:%M", {"sep": "|", "lineterminator": "\r\n"}),
        ("%b %d, %Y %I:%M %p", {"quoting": 1, "decimal": ","}),
        ("%Y%m%d%H%M", {}),
        ("xlsx", {}),
        ("pandas", {}),
    ],
)
def test_each_spelling_gives_the_same_history(tmp_path, times, spelling, form):
    price, sales = values(in_order := times.sort_values())
    frame = pd.DataFrame({"Zone": "Z1", "Price": price, "Sales": sales}, in_order.rename("Time"))
    source = frame = frame.loc[times].rename_axis("Time")
    if spelling == "xlsx":
        frame.tz_localize(None).to_excel(source := tmp_path / "h.xlsx")
    elif spelling != "pandas":
        frame.to_csv(source := tmp_path / "h.csv", date_format=spelling, **form)
    check(read_history(source, None), in_order)


@pytest.mark.parametrize("times", [AUTUMN, SPRING])
def test_entsoe_prices_in_local_time_with_quarter_hourly_load_in_utc(tmp_path, times):
    price, sales = values(times)
    prices = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|Z1"']
    for time, value in zip(times.tz_localize(None), price, strict=True):
        prices.append(f'"{time:%d.%m.%Y %H:%M} - {time + HOUR:%d.%m.%Y %H:%M}","{value}","EUR"')
    if times is SPRING:
        prices.insert(51, '"30.03.2031 02:00 - 30.03.2031 03:00","",""')
    loads = ["MTU (UTC),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)"]
    for time, value in zip(times.tz_convert("UTC"), sales, strict=True):
        for quarter, change in enumerate([-3, 1, 0, 2]):
            start, end = (time + HOUR * k / 4 for k in (quarter, quarter + 1))
            span = f"{start:%d/%m/%Y %H:%M:%S} - {end:%d/%m/%Y %H:%M:%S}"
            loads.append(f"{span},BZN|Z1,{value + change},n/e")
    files = [save(tmp_path, "p.csv", prices), save(tmp_path, "q.csv", loads)]
    with pytest.warns(mn.MisnashWarning, match="brought to steps of 1 hour"):
        history = read_history(files, None, needs_sales=True)
    check(history, times)
    assert history.notes[1] == "Read as sales: 'Actual Total Load (MW)'."


def test_smard_with_date_and_time_apart_and_energy_by_quarters(tmp_path):
    price, sales = values(AUTUMN)
    prices = ["Datum;Anfang;Ende;Z1 [€/MWh] Originalauflösungen;Z2 [€/MWh] Originalauflösungen"]
    loads = ["Datum von;Datum bis;Gesamt (Netzlast) [MWh] Originalauflösungen;Residuallast [MWh]"]
    for time, p, s in zip(AUTUMN, price, sales, strict=True):
        prices.append(f"{time:%d.%m.%Y;%H:%M};{time + HOUR:%H:%M};{german(p)};-")
        for k, part in enumerate([s - 600, 100, 200, 300]):
            start, end = (f"{time + HOUR * j / 4:%d.%m.%Y %H:%M}" for j in (k, k + 1))
            loads.append(f"{start};{end};{german(part)};1,00")
    files = [save(tmp_path, "p.csv", prices), save(tmp_path, "q.csv", loads)]
    with pytest.raises(mn.InputError, match=r"nothing says which of 'Z1', 'Z2'.*--column price"):
        read_history(files, None)
    with pytest.warns(mn.MisnashWarning, match="steps of 1 hour"):
        check(read_history(files, None, columns={"price": "Z1"}), AUTUMN)


def test_pjm_has_two_clocks_and_many_prices(tmp_path):
    times = pd.date_range("2031-10-31", periods=97, freq="h", tz="America/New_York")
    price, sales = values(times)
    head = "datetime_beginning_utc,datetime_beginning_ept,"
    prices = [head + "pnode_name,zone,system_energy_price_da,total_lmp_da,row_is_current"]
    loads = [head + "mkt_region,zone,load_area,mw,is_verified"]
    for time, p, s in zip(times, price, sales, strict=True):
        both = ",".join(f"{t:%m/%d/%Y %I:%M:%S %p}" for t in (time.tz_convert("UTC"), time))
        prices += [f"{both},Z1,,30,{p},TRUE", f"{both},Z1,,30,1,FALSE"]
        loads.append(f"{both},WEST,Z,Z1,{s},True")
    files = [save(tmp_path, "p.csv", prices), save(tmp_path, "q.csv", loads)]
    with pytest.warns(mn.MisnashWarning, match="row_is_current is 'FALSE' are left out"):
        history = read_history(files, None)
    check(history, times)
    assert set(history.times.offset / 3600) == {-4, -5}


@pytest.mark.parametrize("times", [AUTUMN, SPRING])
def test_omie_has_a_file_a_day_and_no_header(tmp_path, times):
    files = []
    for day, prices in pd.Series(values(times)[0], times).groupby(times.date):
        rows = [f"{day:%Y;%m;%d};{k};{p};{p + 1};" for k, p in enumerate(prices, 1)]
        files.append(save(tmp_path, f"marginalpdbc_{day:%Y%m%d}.1", ["MARGINALPDBC;", *rows, "*"]))
    check(read_history(files[::-1], None), times, ["PT", "ES"], has_sales=False)


@pytest.mark.filterwarnings("ignore:.Demanda. is taken to be")
def test_omies_report_has_a_row_for_each_quantity(tmp_path):
    lines = [
        "OMIE - Mercado de electricidad;Fecha Emisión :31/01/2031 - 13:52;;01/02/2031;Precio;;",
        ";1;2;",
        "Precio marginal en el sistema español (Cent/kWh);  4,553;  3,700;",
        "Demanda (MWh);  21.000,5;  20.000;",
    ]
    history = read_history(save(tmp_path, "r.txt", lines), None, columns={"sales": "Demanda"})
    assert list(map(written, history.times.clock)) == ["2031-02-01 00:00", "2031-02-01 01:00"]
    assert history.price.tolist() == [4.553, 3.7] and history.sales.tolist() == [21000.5, 20000]


def test_a_table_of_generation_gives_only_its_instrument():
    price, sales = values(AUTUMN)
    spans = [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET/CEST)" for t in AUTUMN]
    columns = {"Area": "BZN|Z1", "MTU": spans, "Wind [MW]": range(97), "Pumps Consumption [MW]": 1}
    market = pd.DataFrame({"Z1 [€/MWh]": price, "Load [MW]": sales}, AUTUMN)
    history = read_history([pd.DataFrame(columns), market], None, needs_sales=True, extra=["Wind"])
    check(history, AUTUMN)
    assert history.extra["Wind"].tolist() == list(range(97))


def test_nord_pool_old_and_new_with_zones_as_headings(tmp_path):
    price, sales = values(AUTUMN)
    old = ["Elspot volumes;;;", "Data was last updated 28-10-2031;;;", ";Hours;Z1;Z2"]
    new = ["Delivery Start (CET);Delivery End (CET);Z1 Price (EUR);Z2 Price (EUR)"]
    for time, p, s in zip(AUTUMN, price, sales, strict=True):
        old.append(f"{time:%d-%m-%Y;%H} - {(time.hour + 1) % 24:02};{german(s)};5")
        new.append(f"{time:%d.%m.%Y %H:%M:%S};{time + HOUR:%d.%m.%Y %H:%M:%S};{p};7")
    prices, volumes = save(tmp_path, "p.csv", [*new, "Average;;1;7"]), save(tmp_path, "q.csv", old)
    with pytest.warns(mn.MisnashWarning, match="row 99: from here on, rows have no time"):
        check(read_history(prices, None, sales=volumes), AUTUMN, ["Z1", "Z2"])
        with pytest.raises(mn.InputError, match=r"conflicts with.*--sales"):
            read_history([prices, volumes], None)


@pytest.mark.parametrize("times", [AUTUMN, SPRING])
def test_epex_has_a_column_for_each_hour(tmp_path, times):
    hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    lines = [
        "# 01/11/2031 12:40:00 : Prices",
        "Delivery day,Hour " + ",Hour ".join(hours) + ",Baseload",
    ]
    for day, prices in pd.Series(values(times)[0], times).groupby(times.date):
        cells = list(map(str, prices))
        cells[3 if len(cells) == 24 else 2 : 2] = [""] * (25 - len(cells))
        lines.insert(2, f"{day:%d/%m/%Y},{','.join(cells)},50")
    check(read_history(save(tmp_path, "p.csv", lines), None), times, ["market"], has_sales=False)


def test_times_that_end_their_intervals_are_averaged_into_the_right_hour():
    ends = pd.date_range("2031-02-01 00:30", periods=6, freq="30min")
    prices = pd.DataFrame({"SETTLEMENTDATE": ends, "price": [1, 3, 5, 7, 9, 11]})
    loads = pd.DataFrame({"time": ends[::2] - HOUR / 2, "load": [10, 20, 30]})
    with pytest.warns(mn.MisnashWarning, match="steps of 1 hour"):
        history = read_history([prices, loads], None)
    assert history.price.tolist() == [2, 6, 10] and history.sales.tolist() == [10, 20, 30]


def test_hourly_prices_beside_quarter_hourly_sales_in_one_table():
    frame = pd.DataFrame({"time": pd.date_range("2031-02-01", periods=16, freq="15min")})
    frame["price"], frame["sales"] = np.where(frame.index % 4, NAN, 50), frame.index
    with pytest.warns(mn.MisnashWarning, match="steps of 1 hour"):
        assert read_history(frame, None).sales.tolist() == [1.5, 5.5, 9.5, 13.5]


def test_other_series_hold_throughout_their_steps_and_at_every_node():
    price, sales = values(AUTUMN)
    long = pd.concat(
        pd.DataFrame({"node": z, "price": price, "sales": sales}, AUTUMN) for z in "AB"
    )
    gas = pd.DataFrame({"Date": ["2031-10-24", "2031-10-25", "2031-10-26"], "gas": [3, 4, 5]})
    wind = pd.DataFrame(
        {"wind": np.arange(194.0)}, pd.date_range(AUTUMN[0], periods=194, freq="30min")
    )
    history = read_history([long, gas, wind], None, extra=["gas", "wind"])
    expected = np.repeat([3, 4, 5, NAN], [24, 24, 25, 24])
    np.testing.assert_equal(history.extra["gas"], np.repeat(expected, 2))
    np.testing.assert_equal(history.extra["wind"], np.repeat(np.arange(97) * 2 + 0.5, 2))


def test_copied_rows_count_once_and_are_not_taken_for_a_repeated_hour():
    price, sales = values(AUTUMN)
    frame = pd.DataFrame({"time": AUTUMN.tz_localize(None), "Z1": price})
    check(read_history(pd.concat([frame, frame]), None), AUTUMN, has_sales=False)
    check(read_history([frame[:60], frame[40:]], None), AUTUMN, has_sales=False)
    with pytest.raises(mn.InputError, match="row 97, column Z1: it conflicts with row 2,"):
        read_history(pd.concat([frame, frame[2:3].assign(Z1=sales[0])]), None)


def test_ambiguous_dates_get_a_message():
    days = pd.DataFrame({"date": ["01/02/2031", "02/02/2031", "03/02/2031"], "price": [1, 2, 3]})
    with pytest.raises(mn.InputError, match=r"'01/02/2031' is ambiguous.*--day-first"):
        read_history(days, None)
    assert written(read_history(days, None, day_first=False).times.clock[-1]) == "2031-03-02 00:00"
    hours = pd.DataFrame({"time": ["02/01/2031 23:00", "02/02/2031 00:00"], "price": [1, 2]})
    with pytest.warns(mn.MisnashWarning, match="ambiguous. They were read with the month first"):
        assert written(read_history(hours, None).times.clock[0]) == "2031-02-01 23:00"


@pytest.mark.parametrize(
    ("texts", "columns", "cause"),
    [
        (
            ["time,price\n2031-01-01,1\n2031-02-30,2\n2031-03-01,2"],
            {},
            "row 3, column time.*not a date",
        ),
        (["time,RRP\n2031-01-01,1"], {"price": "RPP"}, "no column 'RPP'.*'time', 'RRP'"),
        (["time,RRP\n2031-01-01,1"], {"cost": "RRP"}, "not as 'cost'"),
        (["name,price\na,1"], {}, "no column holds the step.*'name', 'price'"),
        (["step,zone,bid price,ask price\n1,a,1,2"], {}, "could each be the price"),
        (["step,price\n1,1", "time,sales\n2031-01-01,1"], {}, "numbered steps"),
        (["time,price\n2031-01-01 01:00,1", "time,sales\n2031-01-01T01:00Z,1"], {}, "time zone"),
        (["1,2\n3,4"], {}, "no header"),
    ],
)
def test_refusals_name_their_cause(tmp_path, texts, columns, cause):
    files = [save(tmp_path, f"{k}.csv", [text]) for k, text in enumerate(texts)]
    with pytest.raises(mn.InputError, match=cause):
        read_history(files, None, columns=columns)


def test_totals_and_sheets_of_notes_are_passed_over(tmp_path):
    rows = {
        "time": ["2031-01-01", "2031-01-02", "Total"],
        "node": ["A", "A", ""],
        "price": [1, 2, 3],
    }
    with pd.ExcelWriter(tmp_path / "h.xlsx") as book:
        pd.DataFrame({"Source": ["made up"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame(rows).to_excel(book, sheet_name="Data", index=False)
    with pytest.warns(mn.MisnashWarning, match="row 4: from here on"):
        history = read_history(tmp_path / "h.xlsx", None)
    assert history.nodes == ["A"] and history.price.tolist() == [1, 2]
