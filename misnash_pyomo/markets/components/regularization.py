"""The terms ε·s, ε·g and ε·θ that make a firm's system in Algorithm II strictly monotone."""

from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.model import Model


class Regularization(Component):
    def declare(self, model: Model) -> None:
        if (learning := model.learning) is None:
            return
        nodes, shape = model.sets["demand_nodes"], model.variables["theta"].shape
        sales = model.parameter("sales_weight", learning.sales_weight.reshape(shape), nodes)
        theta = model.parameter("theta_weight", learning.theta_weight.reshape(shape), nodes)
        weights = {"sales": sales, "generation": learning.generation_weight, "theta": theta}
        for name, weight in weights.items():
            if name in model.variables:
                model.add(model[name], model["epsilon"] * weight * model[name])
