import numpy as np

import misnash_pyomo as mn
from misnash_pyomo.importers import competitive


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
