"""Rows as intervals: steps that change, amounts, ends, clocks and units. All values are made up."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.learning.estimation.calendar_effects import periods_of
from misnash_pyomo.learning.estimation.price_history import read_history

pytestmark = pytest.mark.filterwarnings("ignore:Prices and sales have steps that differ")


def load_at(times):
    return pd.Series(np.random.default_rng(1).uniform(500, 1500, len(times)), times.rename("time"))


def span(first, last, step, zone=None):
    return pd.date_range(first, last, freq=step, tz=zone, inclusive="left")


def assert_on_the_line(history, count):
    """Every price is 200 less a tenth of the mean load of its own interval."""
    both = ~np.isnan(history.price + history.sales)
    assert both.sum() == count
    np.testing.assert_allclose(history.price[both], 200 - 0.1 * history.sales[both])


def read(tables, market=None, **options):
    return read_history(tables, market, needs_sales=True, **options)


def one_node(periods=None, **settings):
    return mn.Market.from_tables(
        nodes={"node": ["Z"], "intercept": [100], "slope": [1]},
        plants={"firm": ["A", "B"], "node": "Z", "cost": 10, "capacity": 50},
        periods=periods and {"period": periods},
        settings=settings or None,
    )


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("hours_first", [True, False])
@pytest.mark.parametrize("form", ["apart", "together", "ends", "files"])
def test_prices_change_between_hours_and_quarters(zone, hours_first, form):
    load = load_at(span("2025-09-29", "2025-10-03", "15min", zone))
    price, hourly = 200 - 0.1 * load, (load.index.month == 9) == hours_first
    parts = [price[hourly].resample("h").mean(), price[~hourly]]
    prices = pd.concat(parts).sort_index().to_frame("price")
    tables = [prices, load.to_frame("Actual Load")]
    if form == "together":
        tables = [tables[1].join(prices)]
    elif form == "files":
        tables[:1] = parts
    elif form == "ends":
        ends = [parts[0].shift(freq="h"), parts[1].shift(freq="15min")]
        tables[0] = pd.concat(ends).rename_axis("Interval ending").to_frame("price")
    assert_on_the_line(read(tables), 48 + 192)


def test_missing_rows_are_not_longer_steps():
    load = load_at(span("2025-05-01", "2025-05-11", "15min"))
    price = (200 - 0.1 * load).sample(frac=0.6, random_state=0)
    assert_on_the_line(read([price, load.to_frame("load")]), len(price))


def test_intervals_that_straddle_each_other_are_weighted():
    load = load_at(span("2025-05-01 00:30", "2025-05-02 00:30", "h"))
    price = (200 - 0.1 * load.rolling(2).mean()).shift(freq="-30min").dropna()
    assert_on_the_line(read([price, load.to_frame("load")]), 23)


@pytest.mark.parametrize("has_ends", [True, False])
def test_amounts_in_steps_that_change_become_rates(has_ends):
    start = span("2025-09-29", "2025-10-01", "h").append(span("2025-10-01", "2025-10-02", "15min"))
    rate, hours = load_at(start).to_numpy(), np.repeat([1, 0.25], [48, 96])
    table = pd.DataFrame({"Start": start, "Price": 200 - 0.1 * rate, "Volume (MWh)": rate * hours})
    if has_ends:
        table["End"] = start + pd.to_timedelta(hours, "h")
    with pytest.warns(mn.MisnashWarning, match="1 hour and 15 minutes.*turned into rates"):
        assert_on_the_line(read(table), 144)


@pytest.mark.parametrize("days", [("2031-10-25", "2031-10-28"), ("2031-03-29", "2031-04-01")])
def test_a_day_sums_the_hours_that_it_has(days):
    energy = load_at(span(*days, "h", "Europe/Berlin"))
    daily = energy.tz_localize(None).resample("D").sum()
    assert_on_the_line(read([200 - 0.1 * daily, energy.to_frame("Volume (MWh)")]), 3)


@pytest.mark.parametrize("form", ["numbered", "ends", "named zone"])
@pytest.mark.parametrize(
    ("zone", "name", "day"),
    [
        ("America/Chicago", "CPT", "2024-11-03"),
        ("America/Chicago", "CPT", "2024-03-10"),
        ("Europe/Lisbon", "WET", "2024-03-31"),
        ("Europe/Helsinki", "EET", "2024-10-27"),
        ("Europe/Berlin", "CET", "2024-10-27"),
    ],
)
def test_the_hour_at_which_clocks_change_is_learnt_from_other_tables(zone, name, day, form):
    one_day = pd.Timedelta(days=1)
    times = span(pd.Timestamp(day) - one_day, pd.Timestamp(day) + 2 * one_day, "h", zone)
    load = load_at(times)
    prices = pd.DataFrame(
        {"Date": times.strftime("%Y-%m-%d"), "Price": 200 - 0.1 * load.to_numpy()}
    )
    prices["Hour Ending"] = prices.groupby("Date").cumcount() + 1
    if form == "ends":
        ends = (times + pd.Timedelta(hours=1)).tz_localize(None)
        prices = pd.DataFrame({"Interval End": ends, "Price": prices["Price"]})
    elif form == "named zone":
        prices, load = prices.rename(columns={"Date": f"Date ({name})"}), load.tz_convert("UTC")
    assert_on_the_line(read([prices, load.to_frame("Load")]), len(times))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [("2024-07-14", "2024-07-16"), ("2024-11-02", "2024-11-05")])
def test_an_hour_and_an_interval_within_it(days):
    load = load_at(times := span(*days, "15min", "America/Chicago"))
    prices = pd.DataFrame({
        "Delivery Date": times.strftime("%Y-%m-%d"), "Delivery Hour": times.hour + 1,
        "Delivery Interval": times.minute // 15 + 1,
        "Repeated Hour Flag": np.where(times.tz_localize(None).duplicated(), "Y", "N"),
        "Settlement Point Name": "HB_NORTH", "Settlement Point Price": 200 - 0.1 * load.to_numpy(),
    }).sample(frac=1, random_state=0)  # fmt: skip
    assert_on_the_line(history := read([prices, load.to_frame("Load")]), len(times))
    assert history.nodes == ["HB_NORTH"]


@pytest.mark.parametrize(("first", "step"), [("00:00", "h"), ("00:30", "30min")])
def test_an_end_belongs_to_the_period_before_it_unless_periods_are_ends(first, step, tmp_path):
    count = 24 if step == "h" else 48
    names = pd.date_range(f"2031-06-18 {first}", periods=count, freq=step).astype(str).tolist()
    ends = pd.date_range("2031-06-18 00:30", periods=48, freq="30min")
    table = pd.DataFrame({"SETTLEMENTDATE": ends, "price": 50.0})
    history = read_history(table, market := one_node(names))
    assert history.marks_ends
    assert periods_of(history, market).tolist() == [k * count // 48 for k in range(48)]


def test_a_negative_load_is_a_gap():
    table = pd.DataFrame({"time": span("2031-01-01", "2031-01-04", "D"), "price": 5.0})
    with pytest.warns(mn.MisnashWarning, match="'Load' is negative in 1 row, first in row 1"):
        history = read(table.assign(Load=[9, -2, 8]))
    np.testing.assert_equal([history.price, history.sales], [[5, 5, 5], [9, np.nan, 8]])


def test_a_series_without_a_name_in_pandas_and_saved(tmp_path):
    load = load_at(span("2025-05-05", "2025-05-06", "h", "Europe/Berlin")).rename_axis(None)
    (price := 200 - 0.1 * load).to_csv(tmp_path / "p.csv")
    for prices in price, tmp_path / "p.csv":
        assert_on_the_line(history := read(prices, sales=load), 24)
        assert history.nodes == ["market"]


def two_days(first, second):
    times = span("2031-01-01", "2031-01-03", "h")
    return [pd.DataFrame(first, times[:24]), pd.DataFrame(second, times[24:])]


def test_units_are_converted_between_tables_and_to_the_markets():
    old = {"Price (Cent/kWh)": 4.0, "Load (GW)": 1.6}
    tables = two_days(old, {"Price (EUR/MWh)": 40.0, "Load [MWh]": 1600.0})
    with pytest.warns(mn.MisnashWarning) as caught:
        assert_on_the_line(read(tables), 48)
        assert_on_the_line(read(tables[0], one_node(currency="EUR", unit="MW")), 24)
    assert "Cent/kWh, and was converted to EUR/MWh" in str(caught[0].message)


@pytest.mark.parametrize(
    ("second", "market", "both"),
    [
        ({"Price (GBP/MWh)": 1}, None, "GBP/MWh, but .* EUR/MWh"),
        ({"Price (EUR/t)": 1}, None, "EUR/t, but .* EUR/MWh"),
        ({"Price": 1, "Currency": "SEK"}, None, "SEK, but .* EUR/MWh"),
        ({"Price": 1}, one_node(currency="USD"), "EUR/MWh, but the market's are in USD"),
    ],
)
def test_units_that_cannot_be_converted_are_both_named(second, market, both):
    with pytest.raises(mn.InputError, match=both):
        read_history(two_days({"Price (EUR/MWh)": 1}, second), market)


def test_one_warning_names_what_is_left_out(root):
    tables = two_days({"Z price": 1, "Y price": 2, "Volume": 3}, {"Z price": 1, "note": "x"})
    with pytest.warns(mn.MisnashWarning) as caught:
        read_history(tables, one_node())
    assert len(caught) == 1
    assert all(name in str(caught[0].message) for name in ("'Y'", "'Volume'", "'note'"))


@pytest.mark.filterwarnings("error")
def test_our_own_sample_and_results_give_no_warning(root):
    files = sorted((root / "models" / "price-history").iterdir())
    assert len(read(files, extra=["Wind"]).price) > 100
    results = {"period": ["day", "night"], "node": "Z", "price": [3, 4], "sales": 1, "fee": 0}
    history = read(pd.DataFrame(results), one_node(["night", "day"]))
    assert (history.period.tolist(), history.price.tolist()) == ([0, 1], [4, 3])


def test_the_output_of_firms_wide_and_long():
    wide = pd.DataFrame({"period": ["a", "b"], "A": [1, -2], "B (MW)": [3, 4], "C": 0})
    long = pd.DataFrame({"period": [*"abab"], "firm": [*"AABB"], "output": [1, -2, 3, 4]})
    with pytest.warns(mn.MisnashWarning, match="'C' is left out, with its output"):
        for table in wide, long:
            history = read_history(table, one_node(["a", "b"]), of="firms")
            assert history.price.tolist() == [1, 3, -2, 4] and history.nodes == ["A", "B"]


@pytest.mark.parametrize("heading", ["Price per MWh", "Preis MWh", "price_eur_mwh"])
def test_a_price_is_never_an_amount(heading):
    load = load_at(span("2025-05-05", "2025-05-06", "15min"))
    table = pd.DataFrame({heading: 200 - 0.1 * load, "Volume (MWh)": load / 4})
    assert_on_the_line(read(table, one_node(unit="MW")), 96)
