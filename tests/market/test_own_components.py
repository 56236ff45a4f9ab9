"""Rules that users add: a sales tax, which equals a lower intercept, and the manual's tariff."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, minimize

import misnash_pyomo as mn
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.components import registry
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.system import build_problem
from tests.formats.comparing import TEXT_SUFFIXES, assert_same_text, solve_with_pathampl
from tests.formats.conftest import pathampl  # noqa: F401
from tests.market.components import registered  # noqa: F401

TAXES = np.array([12.0, 0.0, 7.5])
TAX = mn.Column("nodes", "sales_tax", default=0.0)


class SalesTax(mn.Component):
    columns = (TAX,)

    def rules(self, data):
        yield TAX, ~np.isfinite(data[TAX]), "must be a finite number"

    def declare(self, model):
        rate = model.column(TAX).at(model.maps["demand_nodes_among"])
        model.cost(rate * model["sales"], "taxes")


@pytest.fixture(autouse=True)
def _sales_tax(registered):  # noqa: F811
    mn.register(SalesTax)


@pytest.fixture
def taxed(root, tmp_path):
    nodes = shutil.copytree(root / "models" / "three-towns", tmp_path / "taxed") / "nodes.csv"
    rows = zip(nodes.read_text().splitlines(), ["sales_tax", *TAXES], strict=True)
    nodes.write_text("".join(f"{row},{tax}\n" for row, tax in rows))
    return mn.read_market(nodes.parent)


@pytest.fixture
def poorer(root):
    market = mn.read_market(root / "models" / "three-towns")
    return market.with_demand(intercept=market.intercept - TAXES)


def test_prices_profits_and_taxes(taxed, poorer):
    found, expected = mn.solve(taxed), mn.solve(poorer)
    np.testing.assert_allclose(found.prices, expected.prices + TAXES)
    np.testing.assert_allclose(found.profits, expected.profits)
    assert found.payments["taxes"] == pytest.approx(TAXES @ expected.demand)
    assert found.carbon_revenue == 0
    assert found.welfare == pytest.approx(expected.welfare + TAXES @ expected.demand)


def test_the_pyomo_model(taxed, poorer):
    model = mn.cournot_model(taxed)
    pyo.assert_optimal_termination(pyo.SolverFactory("misnash").solve(model))
    sales = [variable.value for variable in model.sales.values()]
    np.testing.assert_allclose(sales, mn.solve(poorer).sales.ravel(), atol=1e-7)


def test_the_large_market_route():
    market, taxes = mn.random_market(10, 150), np.linspace(0, 30, 150)
    found = mn.solve(market.with_columns({("nodes", "sales_tax"): taxes}), "builtin")
    expected = mn.solve(market.with_demand(intercept=market.intercept - taxes), "builtin")
    np.testing.assert_allclose(found.sales, expected.sales, atol=1e-6)


@pytest.mark.parametrize("suffix", TEXT_SUFFIXES)
def test_gams_and_ampl(suffix, taxed, poorer, tmp_path):
    (path, *_) = mn.export(taxed, tmp_path / f"taxed{suffix}")
    assert "sales_tax" in path.read_text()
    assert_same_text(path, build_problem(Equations(poorer), "arrays"), is_market=True)


def test_algorithm_ii(taxed, poorer):
    start = taxed.with_demand(intercept=1.2 * taxed.intercept)
    learner = mn.FixedPointLearner(start, bounds=(0.95 * taxed.intercept, 1.05 * taxed.intercept))
    for _ in range(300):
        plan = learner.decide()
        learner.observe(taxed.intercept - taxed.slope * plan.sales.sum(axis=0))
    np.testing.assert_allclose(learner.belief, taxed.intercept)
    np.testing.assert_allclose(plan.sales, mn.solve(poorer).sales, atol=0.01)


def test_it_is_written_saved_and_checked(taxed, tmp_path):
    mn.write_market(taxed, tmp_path / "copy")
    for copy in mn.read_market(tmp_path / "copy"), mn.Market.from_plain(taxed.plain()):
        assert copy.column("nodes", "sales_tax").tolist() == TAXES.tolist()
    nodes = tmp_path / "copy" / "nodes.csv"
    nodes.write_text(nodes.read_text().replace("7.5", "inf"))
    with pytest.raises(mn.InputError, match="row 4, column sales_tax: inf must be a finite"):
        mn.read_market(nodes.parent)


def test_a_stored_market_names_the_component_that_it_lacks(taxed, tmp_path):
    mn.write_market(taxed, tmp_path / "copy")
    saved = taxed.plain()
    registry._REGISTERED.clear()
    for read in lambda: mn.read_market(tmp_path / "copy"), lambda: mn.Market.from_plain(saved):
        with pytest.raises(mn.InputError, match="needs the component SalesTax"):
            read()


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (mn.Column("plants", "cost", 0), "plants already has"),
        (mn.Column("nodes", "rent"), "a default"),
    ],
)
def test_a_column_that_would_change_other_markets_is_refused(column, cause):
    with pytest.raises(mn.InputError, match=cause):
        mn.register(type("Clash", (mn.Component,), {"columns": (column,)}))


def test_a_package_registers_by_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "levies.py").write_text(
        "import misnash_pyomo as mn\n"
        "class Levy(mn.Component):\n"
        "    columns = (mn.Column('levies', 'firm', refers='firms'), mn.Column('levies', 'sum'))\n"
        "    def declare(self, model):\n"
        "        model.pay(model.column(self.columns[1]), model.link(self.columns[0]), 'taxes')\n"
    )
    (about := tmp_path / "levies-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: levies\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[misnash_pyomo.components]\nlevy = levies:Levy\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry._installed.cache_clear()
    try:
        market = mn.Market.from_tables(
            nodes={"node": ["n"], "intercept": 30, "slope": 1},
            plants={"firm": ["A"], "node": "n", "cost": 10, "capacity": 50},
            levies={"firm": ["A", "A"], "sum": [1, 1]},
        )
        assert mn.solve(market).profits == pytest.approx([98])
    finally:
        registry._installed.cache_clear()


@pytest.fixture
def congested(root, shared, tmp_path):
    registry.load_components(root / "models/rules/tariff.py")
    folder = tmp_path / "market"
    folder.mkdir()
    for file in (shared / "markets/small/spatial-oligopoly").iterdir():
        table = pd.read_csv(file, dtype=str)
        if file.stem == "arcs":
            table["congestion"] = np.linspace(0.05, 0.4, len(table))
        table.to_csv(folder / file.name, index=False)
    return folder


def test_with_the_tariff_no_firm_has_a_better_reply(congested):
    found = mn.solve(market := mn.read_market(congested), "builtin")
    source, target, fare, congestion = (
        market.column("arcs", name) for name in ("from", "to", "cost", "congestion")
    )
    nodes, buying = np.eye(len(market.nodes)), market.demand_nodes
    assert found.payments["tariffs"] == pytest.approx(congestion @ found.shipments.sum(0) ** 2)
    for f in range(len(market.firms)):
        rivals, traffic = (np.delete(v, f, 0).sum(0) for v in (found.sales, found.shipments))

        def loss(x, f=f, rivals=rivals[buying], traffic=traffic):
            made, sold, sent = x[0], x[1 : 1 + len(buying)], x[1 + len(buying) :]
            prices = market.intercept[buying] - market.slope[buying] * (rivals + sold)
            costs = market.cost[f] * made + market.quadratic_cost[f] * made**2
            return costs + (fare + congestion * (traffic + sent)) @ sent - prices @ sold

        balance = np.c_[
            nodes[market.plant_node[f]], -nodes[:, buying], nodes[:, target] - nodes[:, source]
        ]
        size = balance.shape[1]
        best = minimize(
            loss, np.zeros(size), bounds=[(0, None)] * size, method="SLSQP",
            constraints=LinearConstraint(balance, 0, 0), options={"ftol": 1e-12, "maxiter": 500},
        )  # fmt: skip
        assert found.profits[f] == pytest.approx(-best.fun, rel=1e-7)


def test_path_finds_the_same_prices_with_the_tariff(congested, pathampl, tmp_path):  # noqa: F811
    equations = Equations(market := mn.read_market(congested))
    mn.export(market, path := tmp_path / "market.nl")
    x = solve_with_pathampl(pathampl, path, MarketProblem(equations))
    np.testing.assert_allclose(
        Outcome(equations=equations, x=x).prices, mn.solve(market, "builtin").prices, atol=1e-6
    )


def test_the_command_line_and_its_workers_know_a_script(congested, root, tmp_path):
    command = [sys.executable, "-m", "misnash_pyomo", "compare", congested, "--merge", "A"]
    environment = os.environ | {"MISNASH_COMPONENTS": str(root / "models/rules/tariff.py")}
    subprocess.run(
        [*command, "--merge", "B", "--workers", "2", "--out", tmp_path / "out"],
        env=environment,
        check=True,
    )
    here = mn.compare(mn.read_market(congested), merge=["A", "B"], workers=1).tables()["cases"]
    there = pd.read_csv(tmp_path / "out" / "cases.csv")
    np.testing.assert_allclose(there["welfare"], here["welfare"], rtol=1e-7)


def test_the_manual_shows_the_tariff_as_it_is(root):
    source = (root / "models/rules/tariff.py").read_text(encoding="utf-8")
    assert source in (root / "docs/components.md").read_text(encoding="utf-8")
    assert source.count("\n") < 60
