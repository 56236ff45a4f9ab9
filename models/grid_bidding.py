"""A generator bids into a nodal market on three buses, and the global search proves its best bid.

The operator's clearing is stated as its conditions, and the profit as price times quantity.
It needs the extra `global`.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import misnash_pyomo  # noqa: F401  (registers the solver)

BUSES = ["hills", "coast", "city"]
# Each line has the same reactance. From, to: limit.
LINES = {("hills", "coast"): 200, ("coast", "city"): 200, ("hills", "city"): 80}
# Bus, cost and capacity. The first is the strategic firm's.
PLANTS = {
    "own": ("coast", 20, 120),
    "hydro": ("hills", 10, 200),
    "gas": ("city", 50, 40),
    "oil": ("city", 90, 200),
}
DEMAND = {"hills": 0, "coast": 0, "city": 200}

model = pyo.ConcreteModel()
model.bid = pyo.Var(bounds=(0, 300))
model.output = pyo.Var(list(PLANTS))
model.price = pyo.Var(BUSES)
model.angle = pyo.Var(BUSES)
model.flow = pyo.Var(list(LINES))
model.rent = pyo.Var(list(LINES))  # What one more unit of a line's limit is worth.
model.angle["hills"].fix(0)


def leaving(values, bus):
    """The sum over the lines from a bus, less that over the lines to it."""
    return sum(((a == bus) - (b == bus)) * values[a, b] for a, b in LINES if bus in (a, b))


def dispatch(m, plant):
    bus, cost, capacity = PLANTS[plant]
    bid = m.bid if plant == "own" else cost
    return complements(pyo.inequality(0, m.output[plant], capacity), bid - m.price[bus])


def congestion(m, a, b):
    return complements(pyo.inequality(-LINES[a, b], m.flow[a, b], LINES[a, b]), -m.rent[a, b])


def balance(m, bus):
    supply = sum(m.output[plant] for plant in PLANTS if PLANTS[plant][0] == bus)
    return supply - leaving(m.flow, bus) == DEMAND[bus]


def best_angle(m, bus):
    return leaving({(a, b): m.price[a] - m.price[b] + m.rent[a, b] for a, b in LINES}, bus) == 0


model.dispatch = Complementarity(list(PLANTS), rule=dispatch)
model.congestion = Complementarity(list(LINES), rule=congestion)
model.physics = pyo.Constraint(
    list(LINES), rule=lambda m, a, b: m.flow[a, b] == m.angle[a] - m.angle[b]
)
model.balance = pyo.Constraint(BUSES, rule=balance)
model.best_angle = pyo.Constraint(BUSES[1:], rule=best_angle)
model.profit = pyo.Objective(
    expr=(model.price["coast"] - PLANTS["own"][1]) * model.output["own"], sense=pyo.maximize
)

if __name__ == "__main__":
    results = pyo.SolverFactory("misnash").solve(model, options={"search": "global"})
    pyo.assert_optimal_termination(results)
    print(f"The firm sells {model.output['own'].value:.0f} and earns {model.profit():.0f}.")
    print("Prices:", ", ".join(f"{bus} {model.price[bus].value:.0f}" for bus in BUSES))
    print(f"No bid earns more than {results.solver.bound:.0f}.")
