import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.importers import competitive
from misnash_pyomo.importers.demand import Demand
from misnash_pyomo.importers.record import Record


def test_a_long_horizon_gets_the_prices_of_the_simplex_method(shared, monkeypatch):
    market = mn.read_market(shared / "markets" / "rts-gmlc-year").between(
        "2020-07-01", "2020-07-02"
    )
    load = np.nan_to_num(market.column("nodes", "reference_quantity"))
    by_simplex = competitive.competitive_prices(market, load)
    monkeypatch.setattr(competitive, "_LARGEST_FOR_SIMPLEX", 0)
    monkeypatch.delattr(competitive, "_least_cost")
    by_periods = competitive.competitive_prices(market, load)
    np.testing.assert_allclose(by_periods[load > 0], by_simplex[load > 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
@pytest.mark.parametrize("cheap", [0.01, 0, -20, 30])
def test_firms_perceive_the_elasticity_though_a_price_is_near_0(cheap):
    load = np.array([10.0, 100])
    market = mn.Market.from_tables(
        nodes={"node": ["wind", "city"], "intercept": 100, "slope": 1},
        plants={"firm": ["A", "B"], "node": ["wind", "city"], "cost": [cheap, 50], "capacity": 200},
        lines={"from": ["wind"], "to": "city", "reactance": 1, "limit": 5},
        settings={"design": "pool"},
    )
    market = Demand(None, 0.3, calibrate=True).settled(market, load, Record())
    prices = np.array([cheap, 50])
    np.testing.assert_allclose(market.intercept - market.slope * load, prices, atol=1e-9)
    perceived = (1 / market.slope).sum() * (prices @ load) / load.sum() ** 2
    assert perceived == pytest.approx(0.3, rel=1e-6 if cheap == 0.01 else 0.2)
    assert 50 / (market.slope[1] * 100) == pytest.approx(0.3)
