"""Units in headings, and the one warning of what is left out."""

from fractions import Fraction

import pytest

from misnash_pyomo.support.errors import MisnashWarning
from misnash_pyomo.tables.left_out import leave_out, naming_left_out
from misnash_pyomo.tables.units import parse_unit, unit_of


@pytest.mark.parametrize(
    ("heading", "other", "factor"),
    [
        ("Capacity (GW)", "MW", 1000),
        ("capacity_kw", "MW", "1/1000"),
        ("Load in GW", "MW", 1000),
        ("Total load [net MWel] - BZN|DE (actual)", "MW", 1),
        ("flow (GWh/d)", "MW", "1000/24"),
        ("ramp, MW/min", "MW/h", 60),
        ("cost_eur_per_kwh", "€/MWh", 1000),
        ("cost_eur_mwh", "€/MWh", 1),
        ("Preis [ct/kWh]", "EUR/MWh", 10),
        ("Cost (2020 US$/MWh)", "$/MWh", 1),
        ("investment (k€/(MWh/d))", "EUR/MW", 24_000),
        ("slope ($/MW²h)", "$/MWh/MW", 1),
        ("emission (kgCO2/MWh)", "t/MWh", "1/1000"),
        ("heat (GJ)", "MWh", "5/18"),
        ("loss %", "p.u.", "1/100"),
        ("loss_pct", "per unit", "1/100"),
        ("price (EUR/MWh)", "USD/MWh", None),
        ("price (EUR/crate)", "EUR/MWh", None),
        ("load (MWh)", "MW", None),
    ],
)
def test_a_stated_unit_converts_only_where_that_is_certain(heading, other, factor):
    assert unit_of(heading).factor_to(parse_unit(other)) == (factor and Fraction(factor))


@pytest.mark.parametrize("heading", ["cost", "Süd (2)", "price min", "Plant A", "x (old)", "", "/"])
def test_other_words_are_no_unit(heading):
    assert unit_of(heading) is None


def test_nested_readers_give_one_warning():
    with pytest.warns(MisnashWarning) as caught, naming_left_out():
        leave_out("a.csv", "column", "notes")
        with naming_left_out():
            leave_out("a.csv", "column", "rmp", meant="ramp")
            leave_out("m", "file", "b.csv", why="it is empty")
    assert [str(warning.message) for warning in caught] == [
        "Some input is not used.\n"
        "  a.csv: the column 'rmp' is ignored. Did you mean 'ramp'?\n"
        "  m: the file 'b.csv' is ignored: it is empty.\n"
        "  a.csv: the column 'notes' is ignored."
    ]
