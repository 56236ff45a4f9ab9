"""Observations find their periods, nodes and firms, or the user hears why not."""

import json

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.studies.calibration.observations import read_observations
from tests.calibration.samples import history, hours, town, with_cover
from tests.cli.running import misnash

pytestmark = pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")


def observed(market, output=None, **columns):
    found = read_observations(market, pd.DataFrame(columns), output, None, None, 0)
    return found.period.tolist(), found.values[:, 0].tolist()


def test_times_in_any_spelling_and_order_find_their_periods():
    times = ["2031/03/03 02:00:00", "2031/03/03 00:00:00", "2031/03/03 01:00:00"]
    assert observed(town(4), time=times, town=[3, 1, None]) == ([0, 2], [1, 3])


@pytest.mark.parametrize("periods", [["winter", "summer"], ["00:00", "12:00"], ["7", "9"]])
def test_the_prices_that_solve_writes_are_read(periods):
    table = {"period": periods[::-1], "node": "town", "price": [2, 1], "sales": 5}
    assert observed(town(periods=periods), **table) == ([0, 1], [1, 2])


def test_a_market_of_one_day_stands_for_every_day():
    day = town(periods=[f"{hour:02}:00" for hour in range(24)])
    assert observed(day, time=hours(30), town=range(30)) == ([*range(24), *range(6)], [*range(30)])


@pytest.mark.parametrize(("heading", "first"), [("time", 0), ("SETTLEMENTDATE", 1)])
def test_shorter_steps_are_averaged_by_their_starts_or_their_ends(heading, first):
    times = pd.date_range("2031-03-03", periods=5, freq="30min")[first : first + 4].astype(str)
    with pytest.warns(mn.MisnashWarning, match="Each period gets the mean"):
        found = observed(town(4), **{heading: times, "town": range(4)})
    assert found == ([first, first + 1], [0.5, 2.5])


def test_the_ends_of_intervals_find_periods_that_are_named_either_way():
    ends = {"SETTLEMENTDATE": hours(4)[1:], "town": [1, 2, 3]}
    assert observed(town(periods=hours(25)[1:]), **ends)[0] == [0, 1, 2]
    with pytest.warns(mn.MisnashWarning, match="01:00 is taken to end .* '2031-03-03 00:00'"):
        assert observed(town(24), **ends)[0] == [0, 1, 2]


def test_times_with_offsets_are_matched_in_utc():
    market = town(periods=[f"2031-03-03 0{hour}:00+01:00" for hour in (1, 2, 3)])
    assert observed(market, time=["2031-03-03T01:00Z", "2031-03-03T02:00Z"], town=1)[0] == [1, 2]


def test_outputs_are_read_wide_or_long():
    wide = pd.DataFrame({"time": hours(2), "B": [1, 2], "A": [3, 4]})
    prices, market = pd.DataFrame({"time": hours(2), "town": 9}), town(2)
    for table in wide, wide.melt("time", var_name="firm", value_name="output"):
        values = read_observations(market, prices, table, None, None, 0).values
        assert values[:, [1 + market.firms.index(f) for f in "AB"]].tolist() == [[3, 1], [4, 2]]
        assert np.isnan(values[:, 1 + market.firms.index("Fringe")]).all()


def test_what_matches_nothing_is_named():
    with pytest.warns(mn.MisnashWarning, match="at 2 times match no period.*2031-03-03 04:00"):
        assert observed(town(4), time=hours(6), town=1)[0] == [0, 1, 2, 3]
    with pytest.warns(mn.MisnashWarning, match="'city'"):
        observed(town(4), time=hours(4), town=1, city=2)
    with pytest.raises(mn.InputError, match=r"None of the prices matches a period.*2031-03-04"):
        observed(town(4), time=hours(26)[24:], town=1)
    with pytest.raises(mn.InputError, match="none of the zones 'city', 'port'"):
        observed(town(4), time=hours(4), city=1, port=2)


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_writes_a_market_and_no_failure_touches_it(tmp_path, root):
    market, out, prices = tmp_path / "market", tmp_path / "out", tmp_path / "prices.csv"
    mn.write_market(town(12), market)
    truth = with_cover(town(12).with_columns({("nodes", "elasticity"): 0.4}), {"A": 0.7, "B": 0.7})
    history(truth)[0].to_csv(prices, index=False)
    arguments = prices, "--fit", "contract_cover", "elasticity", "--out", out
    summary = json.loads(misnash("calibrate", market, *arguments, "--json").stdout)
    assert [row["value"] for row in summary["fit"]] == pytest.approx([0.7, 0.4], abs=1e-3)
    assert mn.solve(mn.read_market(out / "market")).prices == pytest.approx(mn.solve(truth).prices)
    before = everything(out)
    assert {"fit.csv", "backtest.csv", "backtest.png"} <= {path.name for path in before}

    history(town(periods=hours(30)[24:]))[0].to_csv(tmp_path / "later.csv", index=False)
    for given, status, message in [
        ((market, *arguments, "--max-steps", 1), 1, "did not converge in 1 step"),
        ((market, tmp_path / "later.csv", *arguments[1:]), 2, "None of the prices"),
        ((root / "models/three-towns", *arguments), 2, "has no periods"),
        ((out / "market", *arguments), 2, "would replace the market"),
        ((market, prices, "--out", out), 2, "holds a fit"),
        ((out / "market", *arguments[:-1], tmp_path), 2, "not from a calibration"),
    ]:
        assert message in misnash("calibrate", *given, status=status).stderr
        assert everything(out) == before
    (out / "market" / "settings.csv").write_text("setting,value\ndesign,pool\ncarbon_price,5\n")
    assert "have changed" in misnash("compare", out, "--merge=A", "--merge=B", status=2).stderr
