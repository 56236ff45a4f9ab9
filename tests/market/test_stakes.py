import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.equations import Equations
from tests.formats.comparing import TEXT_SUFFIXES, assert_same_text
from tests.market.trees import alone, one_town

pytestmark = pytest.mark.filterwarnings("ignore:[\\s\\S]*overrides it")


def test_a_chain_of_stakes(shared):
    found = mn.solve(mn.read_market(shared / "markets/advanced/stakes"))
    assert found.prices[0] == pytest.approx(45.821, abs=6e-4)
    np.testing.assert_allclose(found.sales.ravel(), [26.866, 21.493, 35.821], atol=6e-4)


def with_stakes(seed):
    shares = np.random.default_rng(seed).uniform(-0.2, 0.45, (3, 3)).clip(0) * (1 - np.eye(3))
    holder, firm = np.nonzero(shares)
    names = np.array(list("ABC"))
    stakes = pd.DataFrame(
        {"holder": names[holder], "firm": names[firm], "share": shares[holder, firm]}
    )
    return one_town(seed) | {"stakes": stakes}, sum(
        np.linalg.matrix_power(shares, k) for k in range(200)
    )


@pytest.mark.parametrize("seed", range(6))
def test_each_firm_makes_the_most_of_all_that_it_owns(seed):
    tables, claims = with_stakes(seed)
    found = mn.solve(mn.Market.from_tables(tables), "builtin")
    output = found.value("net_output")[..., 0]
    for f, firm in enumerate("ABC"):
        held = output @ claims[f] / claims[f, f] - output[:, f]
        potential = alone(tables, firm, found.prices[:, 0] + output[:, f] - held)
        best = potential.demand(potential.clarabel())[:, 0]
        np.testing.assert_allclose(output[:, f], best, atol=1e-4)


def test_bilateral_stakes_count_what_the_held_firm_has_sold_forward():
    found = mn.solve(
        mn.Market.from_tables(
            nodes={"node": ["n"], "intercept": 100, "slope": 1},
            plants={"firm": ["A", "B"], "node": "n", "cost": 10, "capacity": 99},
            contracts={"firm": ["B"], "node": "n", "quantity": 12},
            stakes={"holder": ["A"], "firm": "B", "share": 0.5},
        )
    )
    expected = np.linalg.solve([[2, 1.5], [1, 2]], [90 + 0.5 * 12, 90 + 12])
    np.testing.assert_allclose(found.sales.ravel(), expected)
    np.testing.assert_allclose(found.value("markup").ravel(), found.prices[0] - 10)


@pytest.mark.parametrize("suffix", TEXT_SUFFIXES)
def test_exports_hold_the_stakes(suffix, tmp_path):
    market = mn.Market.from_tables(with_stakes(0)[0])
    mn.export(market, path := tmp_path / f"market{suffix}")
    assert_same_text(path, MarketProblem(Equations(market)), is_market=True)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,B,1.2", "row 2, column share: 1.2 must be at least 0 and below 1"),
        ("A,B,0.2\nA,Z,0.1", "row 3, column firm: 'Z'"),
        ("A,A,0.2", "row 2, column firm: 'A' cannot hold itself"),
        ("A,C,0.6\nB,C,0.4", "row 2, column share: 0.6 is one of the shares in this firm"),
    ],
)
def test_a_bad_stake_is_named_by_file_and_row(rows, message, tmp_path):
    mn.write_market(mn.Market.from_tables(one_town(0)), tmp_path)
    (tmp_path / "stakes.csv").write_text(f"holder,firm,share\n{rows}\n")
    with pytest.raises(mn.InputError, match=f"stakes.csv.*{message}"):
        mn.read_market(tmp_path)
