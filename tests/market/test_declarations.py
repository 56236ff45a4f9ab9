"""Whatever a component declares is right in every back end, or refused where it is declared."""

from itertools import count

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.backends.results import accounts
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.system import build_problem
from tests.formats.comparing import TEXT_SUFFIXES, assert_same_text
from tests.market.components import registered  # noqa: F401

pytestmark = pytest.mark.usefixtures("registered")


def small_market(design="pool", periods=True):
    tables = {
        "nodes": {"node": ["n", "m"], "intercept": [90, 70], "slope": [1, 2]},
        "plants": {"firm": list("ABA"), "node": list("nmm"), "cost": [5, 9, 7], "capacity": 40},
        "arcs": {"from": ["n", "m"], "to": ["m", "n"], "cost": 1},
        "settings": {"design": design},
    }
    if periods:
        tables["periods"] = {"period": ["p", "q", "r"], "duration": [1, 2, 0.5]}
    return mn.Market.from_tables(tables)


class Composer:
    """Draws expressions and declarations from all that a component may use."""

    def __init__(self, model, seed):
        self.model, self.random, self.numbers = model, np.random.default_rng(seed), count()
        plants, firms = model.rows("plants"), model.firms
        some = model.subset("some", plants, self.random.random(plants.size) < 0.7)
        self.sets = [plants, firms, model.nodes, some.source]
        self.maps = [some, model.maps["plant_firm"], model.maps["plant_node"]]
        for index in (plants, firms, *model.time):
            places = self.random.integers(index.size, size=index.size)
            self.maps.append(model.index_map(self.name(), index, index, places))
        self.parties = [firms, model.maps["plant_firm"], "consumers", "arc_rent"]
        self.decisions = [model["generation"], model["shipment"]]
        for _ in range(2):
            owner = self.pick(self.parties)
            sets = {getattr(owner, "source", firms), *self.some_of(self.sets, 1)}
            lower, upper = self.pick([(0, 5), (-np.inf, 5), (0, np.inf), (-np.inf, np.inf)])
            sets = sorted(sets, key=lambda index: index.name)
            options = {"lower": lower, "upper": upper, "once": self.random.random() < 0.3}
            self.decisions.append(model.decision(self.name(), *sets, owner=owner, **options))

    def name(self):
        return f"own{next(self.numbers)}"

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def some_of(self, options, most):
        return [
            options[k] for k in self.random.permutation(len(options))[: self.pick(range(most + 1))]
        ]

    def moved(self, value):
        for index in self.some_of(self.maps, 2):
            value = value.at(index)
        return self.model.previous(value) if self.random.random() < 0.2 else value

    def numbers_by(self, *sets):
        shape = [index.size for index in (*self.some_of(self.model.time, 1), *sets)]
        values = self.random.uniform(1, 2, shape) if self.random.random() < 0.7 else np.ones(shape)
        return self.model.parameter(self.name(), values, *sets)

    def expression(self, depth=2):
        kind = self.random.integers(7 if depth else 2)
        if kind == 0:
            return self.moved(self.pick(self.decisions))
        if kind == 1:
            given = self.pick([self.model["total_sales"], self.model["prices"], *self.decisions])
            return given * self.numbers_by(*self.some_of(self.sets, 1))
        first = self.expression(depth - 1)
        if kind in (2, 3):
            kept = self.some_of(self.maps + self.sets, 2)
            return self.moved(self.model.total(self.name(), first, *kept))
        if kind == 4:
            return self.pick([first**2, (first - 9) ** 3, 1 / (1 + first**2)])
        second = self.expression(depth - 1)
        return first * second if kind == 5 else (first + second) * self.numbers_by()

    def cost(self):
        account = self.model.account("fund", "government")
        self.model.cost(self.expression(), account, self.pick([None, *self.parties * 2]))

    def others(self):
        model = self.model
        model.add(self.moved(self.pick(self.decisions)), self.expression())
        model.pay(self.expression(), self.pick(self.parties), self.pick(self.parties))
        is_price, once = self.random.random(2) < 0.4
        multiplier = model.multiplier(
            self.name(), self.name(), *self.some_of(self.sets, 2), lower=self.pick([0, -np.inf]),
            is_price=is_price, once=once,
        )  # fmt: skip
        used = self.expression(0 if is_price else 2)
        model.constrain(self.moved(multiplier), self.numbers_by() - used, "taxes")
        model.supply(
            self.moved(model["generation"]) ** self.pick([1, 2]) / 9, model.maps["plant_node"]
        )


def composed(seed, spans):
    """Equations with a random component, or None if that is refused."""

    @mn.register
    class Random(mn.Component):
        def declare(self, model):
            composer = Composer(model, seed)
            first = len(model.terms), len(model.payments)
            composer.cost()
            spans[:] = map(slice, first, (len(model.terms), len(model.payments)))
            composer.others()

    try:
        return Equations(small_market(["pool", "bilateral"][seed % 2], seed % 3))
    except mn.InputError as error:
        assert "The component Random, in test_declarations.py, line" in str(error)
        return None


def consistent_point(equations, seed):
    """A random point at which each variable that stands for a sum equals it."""
    x = np.random.default_rng(seed).uniform(1, 2, equations.size)
    return with_sums(equations, x)


def with_sums(equations, x):
    values = equations.values(blocks := equations.split(x))
    for total, block in equations.model.defined.items():
        getattr(blocks, block.name)[:] = values[total]
    return x


@pytest.mark.parametrize("seed", range(40))
def test_random_components_are_right_everywhere_or_refused(seed, tmp_path):
    if (equations := composed(seed, spans := [])) is None:
        return
    problem, model = MarketProblem(equations), equations.model
    x, live = consistent_point(equations, seed), problem.lower < problem.upper
    rows, direction = problem.evaluate(x), np.random.default_rng(seed).normal(size=problem.size)
    near = {"rtol": 1e-5, "atol": 1e-8 * np.abs(rows).max()}

    differences = (
        problem.evaluate(x + 1e-6 * direction) - problem.evaluate(x - 1e-6 * direction)
    ) / 2e-6
    np.testing.assert_allclose(problem.jacobian(x) @ direction, differences, **near)

    np.testing.assert_allclose(
        build_problem(equations, "pyomo").evaluate(x)[live], rows[live], **near
    )
    for suffix in TEXT_SUFFIXES:
        mn.export(equations.market, path := tmp_path / f"market{suffix}")
        assert_same_text(path, problem, is_market=True, at=[x + 0.1])
    np.testing.assert_allclose(problem.algebraic().evaluate(x), rows, **near)

    # Each price's payments are its rows' worth, which is 0 at a solution. All others cancel.
    paid = Outcome(equations=equations, x=x).payments
    prices = [equations.part(block) for block in equations.variables if block.is_price]
    unpaid = sum(x[part] @ rows[part] for part in prices)
    scale = sum(map(abs, paid.values()))
    assert sum(paid.values()) - 2 * paid["consumers"] == pytest.approx(unpaid, abs=1e-10 * scale)

    # A cost's terms are what it takes from the profit of each decision's owner.
    terms, model.payments = model.terms[spans[0]], model.payments[spans[1]]
    losses = equations.write_rows(equations.values(equations.split(x)), np.empty(len(x)), terms)
    for block in equations.variables:
        if hasattr(block.owner, "indices"):
            axes = [-1 if index is block.owner.source else 1 for index in block.sets]
            step = np.zeros(len(x))
            step[equations.part(block)] = np.broadcast_to(
                block.owner.indices.reshape(axes) == 0, block.shape
            ).ravel()
            step *= 1e-6 * direction
            above, below = (
                accounts(model, equations.values(equations.split(with_sums(equations, x + s))))[0][
                    0
                ]
                for s in (step, -step)
            )
            assert losses @ step == pytest.approx(
                (below - above) / 2, rel=1e-4, abs=1e-11 * (1 + abs(above))
            )


def test_most_random_components_are_taken():
    assert sum(composed(seed, []) is not None for seed in range(40)) >= 20


REFUSED = {
    "exponent may not hold a variable": lambda m: 2 ** m["generation"],
    "An array needs model.parameter": lambda m: m["generation"] * np.ones(3),
    "Open the account 'fund'": lambda m: m.cost(m["generation"], "fund"),
    "has no one owner": lambda m: m.cost(m["generation"] * m["shipment"]),
    "must be one of consumers": lambda m: m.account("fund", "nobody"),
    "'flow' is taken": lambda m: m.decision("flow", m.firms, owner=m.firms),
    "one set twice": lambda m: m.decision("swap", m.firms, m.firms, owner=m.firms),
    "between the bounds": lambda m: m.decision("up", m.firms, owner=m.firms, lower=2, upper=1),
    r"needs the shape \(2,\)": lambda m: m.parameter("rate", [1, 2, 3], m.firms),
    "not always finite": lambda m: m.add(m["generation"], m.parameter("rate", np.nan)),
    "needs one of the firms": lambda m: m.index_map("to", m.nodes, m.firms, [0, -1]),
    "use constrain": lambda m: m.add(m["marginal_cost"], 1),
    "nobody would pay the gap": lambda m: m.multiplier("toll", "cap", upper=9, is_price=True),
    "only firms supply": lambda m: m.supply(1, m.nodes, "arc_rent"),
    "do not fit the table 'prices'": lambda m: m.report("prices", made=m["generation"]),
    "has no 'net_output'": lambda m: m["net_output"],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause_and_its_line(cause):
    @mn.register
    class Faulty(mn.Component):
        def declare(self, model):
            REFUSED[cause](model)

    line = REFUSED[cause].__code__.co_firstlineno
    with pytest.raises(
        mn.InputError, match=f"Faulty, in test_declarations.py, line {line}: .*{cause}"
    ):
        mn.solve(small_market("bilateral"))
