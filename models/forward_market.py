"""Firms sell forward, and then compete in quantities on the spot market (Allaz and Vila, 1993).

Each firm is two players: a leader who chooses its contracts, and a follower who then produces.
"""

import pyomo.environ as pyo

import misnash_pyomo as mn

FIRMS, INTERCEPT, COST = ["north", "south", "west"], 110, 10

model = pyo.ConcreteModel()
model.forward = pyo.Var(FIRMS)
model.output = pyo.Var(FIRMS, within=pyo.NonNegativeReals)
model.price = pyo.Expression(expr=INTERCEPT - sum(model.output.values()))

game = mn.Game(model)
for firm in FIRMS:
    forward, output = model.forward[firm], model.output[firm]
    # Buyers foresee the spot price, so contracts fetch just that. Once signed, their price is sunk.
    game.add_player(f"{firm} trader", forward, maximize=(model.price - COST) * output, leader=True)
    game.add_player(firm, output, maximize=model.price * (output - forward) - COST * output)

if __name__ == "__main__":
    results = game.solve()
    cournot = COST + (INTERCEPT - COST) / (len(FIRMS) + 1)
    print(f"Each firm sells {forward.value:.2f} of its {output.value:.2f} forward.")
    print(f"The price is {model.price():.2f}. Without contracts it would be {cournot:.2f}.")
    print(results.solver.message)
