"""Values come back from the prices that a market itself made, with honest intervals."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.learning.estimation.intervals import interval
from misnash_pyomo.learning.estimation.long_run import persistent_variance
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.calibration.model import Competition, Model
from misnash_pyomo.studies.calibration.span import span_of
from tests.calibration.samples import history, persistent_noise, town, with_cover

pytestmark = pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")


def values(calibration):
    return calibration.tables()["fit"].value.tolist()


@pytest.mark.parametrize("design", ["pool", "bilateral"])
def test_cover_comes_back_for_each_firm(design):
    market = town(12, design=design)
    prices, output = history(with_cover(market, {"A": 0.85, "B": 0.3}))
    fitted = mn.calibrate(market, prices, output=output, fit="contract_cover")
    assert fitted.tables()["fit"].firm.tolist() == ["A", "B"]
    assert values(fitted) == pytest.approx([0.85, 0.3], abs=1e-5)
    assert mn.solve(fitted.market).prices[:, 0] == pytest.approx(prices.town, rel=1e-5)


def test_cover_follows_the_costs_that_are_fitted_with_it():
    market = town(12)
    truth = market.with_columns({("plants", "cost"): 1.3 * market.cost})
    prices, output = history(with_cover(truth, {"A": 0.7, "B": 0.5}))
    fitted = mn.calibrate(market, prices, output=output, fit=["contract_cover", "plants.cost"])
    assert values(fitted) == pytest.approx([0.7, 0.5, 1.3], abs=1e-4)
    assert fitted.tables()["fit"].kind.tolist() == ["value", "value", "factor"]


@pytest.mark.parametrize(
    ("request_", "column", "cells", "value"),
    [
        ("conduct", ("firms", "conduct"), None, 0.35),
        ("elasticity", ("nodes", "elasticity"), 0.15, 0.15),
        ("plants.cost.b", ("plants", "cost"), [10, 27, 0], 27),
        ("plants.capacity.f", ("plants", "capacity"), [500, 500, 22], 22),
        ("plants.cost=12", ("plants", "cost"), 15, 15),
    ],
)
def test_an_input_comes_back_from_prices_alone(request_, column, cells, value):
    market = town(12)
    if column[0] == "firms":
        cells = np.where(market.conduct > 0, value, 0)
    prices, _ = history(market.with_columns({column: cells}))
    assert values(mn.calibrate(market, prices, fit=request_)) == pytest.approx([value], rel=1e-4)


@pytest.mark.parametrize(
    "requests", [["conduct=0.7", "carbon_price", "lines.limit"], ["contract_cover", "elasticity"]]
)
def test_derivatives_match_differences_of_solves(root, requests):
    """Cover needs a market without ties, in which competitive sales are unique."""
    market = town(6) if "contract_cover" in requests else mn.read_market(root / "models/power-day")
    inputs = Inputs(market, requests, by_firm=False)
    model = Model(inputs, mn.solve, Competition.of(market, mn.solve))
    point = model.at(inputs.start, None)
    for k, derivative in enumerate(model.derivatives(point)):
        step = 1e-4 * inputs.sizes * (np.arange(len(requests)) == k)
        difference = (model.at(inputs.start + step, None).predicted - point.predicted) / step[k]
        prices = np.s_[:, : len(market.nodes)]
        scale = np.abs(difference[prices]).max()
        assert derivative[prices] == pytest.approx(difference[prices], abs=1e-3 * scale)


def test_spikes_do_not_move_the_fit():
    market = town()
    prices, _ = history(with_cover(market, {"A": 0.6, "B": 0.6}))
    prices.loc[[5, 6, 17], "town"] = 14_000
    assert values(mn.calibrate(market, prices, fit="contract_cover")) == pytest.approx([0.6], 1e-3)


def test_the_search_crosses_a_plateau():
    """At the start B's plant is full and its peaker idle, so its exact derivatives are 0."""
    plants = {"firm": ["A", "B", "B", "Fringe"], "node": "town", "cost": [10, 5, 40, 0]}
    plants |= {"quadratic_cost": [0.2, 0, 0, 0], "capacity": [500, 20, 30, 15]}
    market = town(12, plants=plants)
    truth = market.with_columns({("firms", "conduct"): np.where(market.conduct > 0, 0.2, 0)})
    prices, output = history(truth)
    fitted = mn.calibrate(market, prices, output=output, fit="conduct")
    assert values(fitted) == pytest.approx([0.2, 0.2], abs=1e-4)


def test_a_value_on_its_bound_is_named():
    market = town(12)
    prices, _ = history(market)
    with pytest.warns(mn.MisnashWarning, match="lower bound: contract_cover"):
        fitted = mn.calibrate(market, prices.assign(town=prices.town + 5), fit="contract_cover")
    assert fitted.tables()["fit"].loc[0, ["value", "low", "status"]].tolist() == [
        0, 0, "at lower bound"
    ]  # fmt: skip


def test_inputs_that_act_alike_are_not_told_apart():
    """Only the sum of the two firms' costs shows in the price."""
    plants = {"plant": ["a", "b"], "firm": ["A", "B"], "node": "town", "capacity": 500}
    market = town(12, plants=plants | {"cost": [10, 20]}, firms={"firm": ["A"], "conduct": 1})
    prices, _ = history(market.with_columns({("plants", "cost"): [14, 22]}))
    with pytest.warns(mn.MisnashWarning, match="cannot tell plants.cost.a and plants.cost.b apart"):
        fitted = mn.calibrate(market, prices, fit=["plants.cost.a", "plants.cost.b"])
    assert sum(values(fitted)) == pytest.approx(36, rel=1e-5)
    assert fitted.tables()["fit"].high.tolist() == [np.inf, np.inf]


def test_an_input_without_any_effect_is_not_determined():
    market = town(12)
    with pytest.warns(mn.MisnashWarning, match="say nothing of plants.capacity.a"):
        fitted = mn.calibrate(market, history(market)[0], fit="plants.capacity.a")
    assert fitted.tables()["fit"].loc[0, ["value", "status"]].tolist() == [500, "not determined"]


@pytest.mark.parametrize("persistence", [0, 0.9])
def test_intervals_of_a_mean_cover_when_noise_persists(persistence):
    random, count = np.random.default_rng(0), 96
    noise = np.column_stack([persistent_noise(random, count, persistence) for _ in range(400)])
    mean = noise.mean(axis=0)
    found = interval(mean, *persistent_variance((noise - mean) / count, np.ones(noise.shape)))
    assert 0.91 <= np.mean((found.low <= 0) & (found.high >= 0)) <= 0.995


def test_the_span_gives_each_value_its_own_interval_back():
    market, random = town(48), np.random.default_rng(1)
    prices, output = history(with_cover(market, {"A": 0.6, "B": 0.4}))
    prices.town += persistent_noise(random, 48, 0.5)
    output[["A", "B"]] += random.standard_normal((48, 2))
    fitted = mn.calibrate(market, prices, output=output, fit="contract_cover")
    span, table = span_of(fitted), fitted.tables()["fit"]
    low, high = span.range(table.value, span.ends)
    assert [*low, *high] == pytest.approx([*table.low, *table.high])
    assert (low < [0.6, 0.4]).all() and (high > [0.6, 0.4]).all()
    assert len(span.markets(mn.solve)) == 4


def test_held_out_observations_do_not_reach_the_fit_or_the_median():
    market = town(48)
    prices, _ = history(with_cover(market, {"A": 0.6, "B": 0.6}))
    prices.loc[24:, "town"] += 7
    fitted = mn.calibrate(market, prices, fit="contract_cover", hold_out=0.5)
    errors = fitted.tables()["backtest"].query("name == 'town'")
    errors = errors.set_index(["sample", "prediction"]).mean_absolute_error
    assert errors["within", "fitted"] == pytest.approx(0, abs=1e-4)
    assert [errors["outside", name] for name in ("fitted", "time_of_day")] == pytest.approx(
        [7, 7], abs=1e-4
    )
    competitive, _ = history(market.with_columns({("firms", "conduct"): 0}))
    expected = (competitive.town - prices.town)[:24].abs().mean()
    assert errors["within", "competition"] == pytest.approx(expected)


def test_a_back_test_alone_fits_nothing():
    market = town(6)
    tested = mn.calibrate(market, history(market)[0])
    assert tested.market is market and "fit" not in tested.tables()
    predictions = tested.tables()["predictions"]
    pd.testing.assert_series_equal(predictions.unfitted, predictions.observed, check_names=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": "elasticty"}, "Did you mean 'elasticity'"),
        ({"fit": "emission_cap"}, "no emission_cap to start from"),
        ({"fit": ["plants.cost", "plants.cost.a"]}, "set the same numbers"),
        ({"fit": ["conduct", "conduct"]}, "set the same numbers"),
        ({"fit": "conduct=2"}, "at most 1"),
        ({"fit": "elasticity=0"}, "cannot start at 0"),
        ({"fit": 3}, "names of inputs"),
        ({"hold_out": 1}, "leaves none within"),
        ({"hold_out": 0.01}, "leaves none outside"),
        ({"hold_out": 30}, "at most 1"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    market = town(4)
    with pytest.raises(mn.InputError, match=message):
        mn.calibrate(market, pd.DataFrame({"time": market.periods, "town": 50}), **options)
