from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import misnash_pyomo as mn


def one_node(costs, capacities=None, **others):
    capacities = [1e3] * len(costs) if capacities is None else capacities
    return mn.Market.from_arrays([100.0], [2.0], np.c_[costs], np.c_[capacities], **others)


@pytest.mark.parametrize("firms", [1, 2, 5])
@pytest.mark.parametrize("conduct", [1, 0.4])
def test_equal_firms(firms, conduct):
    power = mn.market_power(one_node([10.0] * firms, conduct=conduct))
    price = (conduct * 100 + firms * 10) / (firms + conduct)
    assert power.average_price == approx(price)
    assert power.competitive_prices == approx([10])
    assert power.shares == approx([1 / firms] * firms)
    assert [power.hhi, *power.node_hhi] == approx([10_000 / firms] * 2)
    lerner = (price - 10) / price
    assert [power.lerner, *power.node_lerner, *power.firm_lerner] == approx([lerner] * (firms + 2))
    assert power.consumer_surplus == approx((100 - price) ** 2 / 4)
    assert power.competitive_consumer_surplus == approx(90**2 / 4)
    assert power.deadweight_loss == approx((price - 10) ** 2 / 4)


def test_deadweight_loss_counts_output_from_the_dearer_firm():
    power = mn.market_power(one_node([10.0, 40.0]))  # They sell 20 and 5, at 50.
    assert power.firm_lerner == approx([0.8, 0.2])
    assert power.hhi == approx(6_800)
    assert power.deadweight_loss == approx(40**2 / 4 + 5 * 30)


def test_a_monopoly_with_a_curved_price():
    power = mn.market_power(one_node([4.0], exponent=2))  # It sells 4, at 68.
    assert power.lerner == approx(64 / 68)
    assert power.consumer_surplus == approx(4 / 3 * 4**3)
    assert power.deadweight_loss == approx(4 / 3 * 48**1.5 - 4 / 3 * 4**3 - 64 * 4)


def test_scarcity_is_not_market_power():
    power = mn.market_power(one_node([10.0, 20.0], [5.0, 10.0], conduct=0))
    assert (power.lerner, power.deadweight_loss) == approx((0, 0), abs=1e-6)
    assert power.competitive_profits == approx([60 * 5, 50 * 10])


def test_the_report_does_not_depend_on_where_price_takers_sell():
    costs, capacities = np.full((4, 2), 10.0), np.repeat([[99], [99], [3], [5]], 2, axis=1)
    found = mn.solve(mn.Market.from_arrays(100, 2, costs, capacities, conduct=[1, 1, 0, 0]))
    reports = []
    for share in 0, 1:  # Of the first price taker's sales, at the first node.
        sales = found.sales.copy()
        swap = share * sales[2].sum() - sales[2, 0]
        sales[2:] += swap * np.array([[1, -1], [-1, 1]])
        reports.append(mn.market_power(replace(found, sales=sales)))
    sold = np.array([37 / 3, 37 / 3, 3, 5])  # At each node.
    for report in reports:
        assert report.node_hhi == approx([10_000 * sold @ sold / sold.sum() ** 2] * 2)


def test_a_grid_agrees_with_every_firm_taking_prices(root):
    market = mn.read_market(root / "models/river-grid")
    power = mn.market_power(market)
    ideal = mn.solve(replace(market, conduct=np.zeros(3)))
    assert power.competitive_prices == approx(ideal.prices, nan_ok=True)
    assert power.competitive_profits == approx(ideal.profits)

    def welfare(found):
        sold, output = found.sales.sum(axis=0), found.generation
        worth = np.nansum(market.intercept * sold - market.slope * sold**2 / 2)
        return worth - (market.cost + market.quadratic_cost * output) @ output

    actual = power.equilibrium
    assert power.deadweight_loss == approx(welfare(ideal) - welfare(actual))
    margins = actual.prices - actual.fees - actual.marginal_costs[:, None]
    assert power.lerner == approx(
        np.nansum(margins * actual.sales) / np.nansum(actual.prices * actual.sales)
    )
    assert power.tables()["node_power"]["hhi"].isna().tolist() == [True, False, False, False]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", ["auto", "builtin", "ipopt"])
def test_where_nothing_sells_there_are_no_shares(solver):
    power = mn.market_power(one_node([200.0, 300.0]), solver)
    assert np.isnan([power.hhi, power.lerner, *power.node_hhi, *power.shares]).all()
    assert np.isnan([power.average_price, power.competitive_average_price]).all()
    assert power.deadweight_loss == approx(0, abs=1e-6)


def test_a_firm_that_sells_only_rounding_has_no_lerner_index():
    exact = mn.solve(one_node([10.0, 300.0]))
    power = mn.market_power(replace(exact, sales=exact.sales + 1e-15))
    assert power.shares.tolist() == [1, 0]
    assert np.isnan(power.firm_lerner).tolist() == [False, True]


def two_periods(design, **more):
    """Competitive demand is 20 at night and 45 by day, at the price 10."""
    return mn.Market.from_tables(
        periods={"period": ["night", "day"], "duration": [3, 1]},
        nodes={"node": ["town"], "intercept": [100], "slope": [2]},
        nodes_intercept={"period": ["night", "day"], "town": [50, 100]},
        plants={"firm": ["A", "B"], "node": "town", "cost": 10, "capacity": [60, 40]},
        settings={"design": design},
        **more,
    )


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_periods_are_weighted_by_their_durations(design):
    power = mn.market_power(two_periods(design))
    weights, markups = np.array([3, 1]), np.array([40, 90]) / 3  # Sales equal the mark-up.
    assert power.node_lerner.ravel() == approx(markups / (markups + 10))
    assert power.node_hhi.ravel() == approx([5_000] * 2)
    revenue = weights @ (markups * (markups + 10))
    assert power.average_price == approx(revenue / (weights @ markups))
    assert [power.lerner, *power.firm_lerner] == approx([weights @ markups**2 / revenue] * 3)
    assert power.deadweight_loss == approx(weights @ markups**2 / 4)
    assert power.tables()["node_power"]["period"].tolist() == ["night", "day"]


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_pivotal_suppliers_by_period(design):
    power = mn.market_power(two_periods(design))
    assert power.rsi == approx(np.array([[40 / 20, 60 / 20], [40 / 45, 60 / 45]]))
    assert (power.time_pivotal.tolist(), power.time_with_pivotal) == ([0.25, 0], 0.25)
    table = power.tables()["residual_supply"]
    assert table[table["pivotal"] == 1][["period", "firm"]].values.tolist() == [["day", "A"]]

    # What a firm has sold forward it cannot withhold, and a store adds what it holds.
    more = {
        "contracts": {"firm": ["A"], "node": "town", "quantity": 4},
        "storage": {"firm": ["B"], "node": "town", "power": 5, "energy": 6},
        "plants_availability": {"period": ["night", "day"], "plant1": [0.5, 1]},
    }
    power = mn.market_power(two_periods(design, **more))
    assert power.rsi == approx(np.array([[46 / 20, 30 / 20], [49 / 45, 60 / 45]]))
    assert not power.pivotal.any()


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_contracts_and_a_carbon_price(design):
    market = mn.Market.from_tables(
        nodes={"node": ["town"], "intercept": [100], "slope": [2]},
        plants={"firm": ["A"], "node": "town", "cost": 10, "capacity": 99, "emission": 0.5},
        contracts={"firm": ["A"], "node": "town", "quantity": 10, "price": 30},
        settings={"design": design, "carbon_price": 20},
    )
    power = mn.market_power(market)  # It sells 25 at 50, and would sell 40 at 20.
    assert power.lerner == approx((50 - 20) / 50)
    assert power.deadweight_loss == approx(30 * 15 / 2)
    assert power.competitive_profits == approx([10 * (30 - 20)])


@pytest.mark.parametrize("elasticity", [0.8, 1, 2])
def test_isoelastic_demand_has_a_finite_loss(elasticity):
    from scipy.integrate import quad

    nodes = {"node": ["town"], "reference_price": 40, "reference_quantity": 100}
    market = mn.Market.from_tables(
        nodes=nodes | {"elasticity": elasticity, "demand": "isoelastic"},
        plants={"firm": ["A", "B", "C"], "node": "town", "cost": 10, "capacity": np.inf},
    )
    power, price = mn.market_power(market), 10 / (1 - 1 / (3 * elasticity))
    assert power.lerner == approx(1 / (3 * elasticity))
    assert np.isinf(power.consumer_surplus) == (elasticity <= 1)
    lost = quad(lambda p: 100 * ((p / 40) ** -elasticity - (price / 40) ** -elasticity), 10, price)
    assert power.deadweight_loss == approx(lost[0])


@pytest.mark.parametrize("name", ["pipelines", "battery", "three-buses-pool", "emission-cap"])
def test_every_part_agrees_with_every_firm_taking_prices(name, shared):
    market = mn.read_market(shared / "markets/small" / name)
    power, ideal = mn.market_power(market), mn.solve(market.with_columns({("firms", "conduct"): 0}))
    assert power.competitive_prices == approx(ideal.prices, nan_ok=True)
    assert power.deadweight_loss == approx(ideal.welfare - power.equilibrium.welfare)
    assert sum(power.measures.accounts().values()) == approx(power.equilibrium.welfare)
