"""A wrong model is refused, or reported as not solved, in its own names."""

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp
from pyomo.environ import inequality
from pyomo.mpec import Complementarity

import misnash_pyomo as mn
from tests.modeling.helpers import attempt, duopoly, model_of, pair, refused


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (lambda m: pair(m.q1 <= 9, m.q2 + m.q1 >= 1), "q1 is paired twice: by first and by extra"),
        (lambda m: pair(m.x >= 0, m.x + m.y >= 1), "Variables without a partner: y"),
        (lambda m: pyo.Constraint(expr=m.q1 == m.q2), "Rows without a partner: extra"),
        (lambda m: pyo.Constraint(expr=m.q1 <= 3), "Inequalities without a partner: extra"),
        (lambda m: pair(m.x >= 0, pyo.floor(m.x) >= 1), "extra uses floor"),
        (lambda m: pair(m.x >= 0, m.outside(m.x) >= 1), "extra calls the external function"),
        (lambda m: pair(inequality(0, m.x, 1), m.x + 1 >= 0), "extra has more than two bounds"),
        (lambda m: pair(inequality(0, m.x, m.q1), m.x + 1), "extra has the bound q1"),
        (lambda m: pair(inequality(m.a, m.x, 1), m.x + 1), "No value of x fits"),
        (lambda m: pair(m.x, m.x + 1 >= 0), "extra sets an inequality beside x"),
        (lambda m: pair(m.x + 1, m.x - 1), "Neither side of the pair extra"),
        (lambda m: pair(m.x >= m.q1, m.x - 1), "extra leaves open which sign"),
        (lambda m: pair(m.x == 1, m.y == 1), "extra sets an equality beside another"),
        (lambda m: pair(m.x >= 0, sum([]) >= 1), "extra compares two numbers"),
        (lambda m: pair(m.x >= 0, "row"), "extra holds a str"),
        (lambda m: pair(m.x >= 0, None), "extra holds a NoneType"),
        (lambda m: pair(m.many, m.x == 1), "extra uses many without an index"),
        (lambda m: pair(m.x >= 0, m.x >= m.blank), "blank has no value"),
        (lambda m: pair(m.x >= 0, m.x + float("nan") >= 0), "extra holds a number that is NaN"),
        (lambda m: pair(m.count >= 0, m.count >= 1), "Integer and binary .*: count"),
        (lambda m: Complementarity(), "extra was declared but never given"),
        (lambda m: pyo.SOSConstraint(var=m.many, sos=1), "extra is a SOSConstraint"),
        (lambda m: pyo.LogicalConstraint(expr=m.flag), "extra is a LogicalConstraint"),
        (lambda m: gdp.Disjunction(expr=[[m.x == 1], [m.x == 2]]), "extra.* is a Disjunct"),
        (lambda m: dae.DerivativeVar(m.path), "extra is a DerivativeVar"),
        (
            lambda m: pyo.Objective([1, 2], rule=lambda m, _: m.q1),
            "several active objectives: extra",
        ),
    ],
)
def test_refusals_name_the_component(part, cause):
    m = duopoly()
    m.x, m.y, m.many, m.count = pyo.Var(), pyo.Var(), pyo.Var([1, 2]), pyo.Var(within=pyo.Binary)
    m.blank, m.flag = pyo.Param(mutable=True), pyo.BooleanVar()
    m.outside = pyo.ExternalFunction(lambda x: x)
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.path = pyo.Var(m.time)
    m.extra = part(m)
    refused(m, cause)
    assert m.q1.value is None


def test_a_constraint_inside_a_pair_is_not_dropped():
    m = duopoly()
    m.first.cap = pyo.Constraint(expr=m.q1 <= 1)
    refused(m, "first.cap")


def test_a_variable_fixed_badly():
    m = duopoly()
    m.q2.fix()
    refused(m, "q2 has no value")
    m.q2.fix(-1)
    refused(m, "q2 is fixed at -1, outside its bounds")


def test_a_root_outside_its_bounds_is_no_solution():
    m = model_of(x=(0, None))
    m.f = pyo.Constraint(expr=m.x + 3 == 0)
    results = attempt(m)
    assert not pyo.check_optimal_termination(results)
    assert "x = -3 outside [0, inf]" in results.solver.message


def test_a_failure_names_the_member_of_an_indexed_pair():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["north", "south"])
    slope = {"north": 1, "south": -1}
    m.trade = Complementarity(list(slope), rule=lambda m, i: (m.x[i] >= 0, slope[i] * m.x[i] >= 1))
    message = attempt(m).solver.message
    assert "trade[south]: the row is -1" in message and "north" not in message


def test_a_pair_overruled_by_a_bound_of_its_variable_is_mentioned():
    m = duopoly()
    m.q1.setub(4)
    with pytest.warns(mn.MisnashWarning, match="its row is not 0: first"):
        assert "its row is not 0: first" in attempt(m).solver.message


@pytest.mark.parametrize("way", [1, -1])
def test_a_multiplier_never_comes_back_negative(way):
    m = model_of(x=(0, 5), rent=None)
    m.cap, m.run = pair(*(m.x <= 3, m.rent >= 0)[::way]), pyo.Constraint(expr=m.x + m.rent == -2)
    assert not pyo.check_optimal_termination(attempt(m))


def test_a_curved_row_that_a_param_empties():
    m = duopoly()
    m.z, m.weight = pyo.Var(initialize=3), pyo.Param(initialize=0, mutable=True)
    m.idle = pair(m.z >= 0, m.weight * m.z**2 >= 0)
    with pytest.warns(mn.MisnashWarning, match="undetermined: z"):
        attempt(m)


def test_a_kernel_model_is_refused_by_name():
    import pyomo.kernel as pmo

    block = pmo.block()
    block.x = pmo.variable()
    block.distance = pmo.objective((block.x - 2) ** 2)
    for use in (pyo.SolverFactory("misnash").solve, mn.Game):
        with pytest.raises(mn.InputError, match=r"pyomo\.kernel.*pyomo\.environ"):
            use(block)
