"""The scripts in models/ run, and print the answers that their equations give by hand."""

import runpy

import pytest

from tests.conftest import ROOT

PRINTED = {
    "traffic": ["takes 92 minutes", "Without it, 83 minutes"],
    "spatial_prices": ["port: price 6.00, bears 100%", "capital: price 6.00, bears 0%"],
    "emission_cap": ["costs 56.67, and a permit 20.00", "deviating: 0.00"],
    "stackelberg": ["sells 9.00 at a price of 7.00"],
    "grid_bidding": ["sells 80 and earns 2400", "hills 10, coast 50, city 90", "more than 2400"],
    "forward_market": [
        "sells 20.00 of its 30.00",
        "price is 20.00. Without contracts it would be 35",
    ],
    "price_competition": ["shop 2: prices"],
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_the_example_runs(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert [text for text in PRINTED[script.stem] if text not in printed] == [], printed
