"""One elasticity for all nodes."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from linearmodels.panel import PanelOLS

import misnash_pyomo as mn
from tests.cli.running import misnash

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")


def history(nodes=12, steps=60, noise=0.1, seed=0):
    """Lines of very different sizes, each with the elasticity 0.5 at its mean."""
    random, size = np.random.default_rng(seed), 2.0 ** np.arange(nodes)
    wind, shift = random.standard_normal((2, steps, nodes))
    sales = size * (1 + 0.015 * (wind - wind.mean(axis=0)) + 0.1 * noise * shift)
    price = 50 * (1 + noise * shift - 2 * (sales / size - 1))
    index = pd.MultiIndex.from_product([range(steps), [f"n{k:02}" for k in range(nodes)]])
    columns = {"price": price.ravel(), "sales": sales.ravel(), "wind": wind.ravel()}
    return pd.DataFrame(columns, index).rename_axis(["step", "node"]).reset_index()


def test_without_noise_every_node_gets_its_own_line():
    fit = mn.fit_demand(history(3, noise=0), pooled=True)
    np.testing.assert_allclose(fit.elasticity.value, -0.5)
    np.testing.assert_allclose([fit.intercept.value, fit.slope.value], [[150] * 3, [100, 50, 25]])


def test_pooling_narrows_an_interval_that_holds_the_truth():
    data = history()
    alone, pooled = (mn.fit_demand(data, instruments="wind", pooled=p) for p in (False, True))
    assert pooled.elasticity.low[0] < -0.5 < pooled.elasticity.high[0]
    assert pooled.elasticity.standard_error[0] < np.nanmedian(alone.elasticity.standard_error) / 2


def test_it_equals_two_stage_least_squares_with_an_effect_for_each_node():
    data = history(4)
    fit = mn.fit_demand(
        data, instruments="wind", isoelastic=True, pooled=True, errors="independent"
    )
    wind = data.wind / data.groupby("node").wind.transform("std")
    effects = pd.get_dummies(data.node, dtype=float)
    other = IV2SLS(np.log(data.sales), effects, np.log(data.price), wind)
    other = other.fit(cov_type="unadjusted", debiased=True)
    assert fit.elasticity.value[0] == pytest.approx(other.params["price"])
    assert fit.elasticity.standard_error[0] == pytest.approx(other.std_errors["price"])


def test_its_errors_are_driscoll_and_kraays():
    data = history(4, noise=0.01)
    fit = mn.fit_demand(data, isoelastic=True, pooled=True)
    logs = np.log(data.set_index(["node", "step"])[["sales", "price"]])
    other = PanelOLS(logs.sales, logs.price, entity_effects=True)
    other = other.fit(cov_type="kernel", bandwidth=fit.lags[0], debiased=True)
    assert fit.elasticity.standard_error[0] == pytest.approx(other.std_errors["price"])


def test_a_node_without_enough_data_stays_out(tmp_path):
    data = history(3, noise=0).query("node != 'n01' or step < 2")
    assert mn.fit_demand(data, pooled=True).status == ["fitted", "too few periods", "fitted"]
    data.to_csv(tmp_path / "history.csv", index=False)
    assert misnash("fit", tmp_path / "history.csv", "--pooled").stdout.count("-0.5 ") >= 2
