"""The market and the firm's system as Pyomo models of `Complementarity` pairs."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import ConcreteModel, Param, Set, Var, inequality
from pyomo.core.expr import ProductExpression, SumExpression
from pyomo.mpec import Complementarity, complements

from misnash_pyomo.markets.declaration.algebra import IndexSet, Symbol
from misnash_pyomo.markets.declaration.model import Unknown
from misnash_pyomo.markets.equations import Equations, Parameters
from misnash_pyomo.markets.firm_system import learning_terms
from misnash_pyomo.markets.market import Market


def firm_model(
    market: Market,
    unknown: Unknown = "intercept",
    *,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
) -> ConcreteModel:
    """The system that a firm solves at each step of Algorithm II, as the paper writes it.

    `k`, `epsilon`, `belief` and `price` are mutable Params.

    Args:
        market: The market as the firm first believes it to be.
        unknown: The parameter to learn: `"intercept"` or `"slope"`.
        bounds: δ and Δ, each one number or one per node.

    Example:
        ```python
        model = mn.firm_model(mn.read_market("models/three-towns"), unknown="slope")
        model.k, model.epsilon = 9, 0.1
        ```
    """
    return build_model(Equations(market, learning_terms(market, unknown, bounds, scaled=False)))


def build_model(equations: Equations) -> ConcreteModel:
    """A model whose pairs come in the order of the equations' variables."""
    model = ConcreteModel("firm" if equations.learning else "cournot")
    model.doc = " ".join(equations.model.notes) or None
    sets: dict[IndexSet, Any] = {}

    def add(kind: Any, name: str, over: Sequence[IndexSet], **options: Any) -> Any:
        made = kind(*(sets[index] for index in over), **options)
        while hasattr(model, name):  # Pyomo's own members count too.
            name += "_"
        model.add_component(name, made)
        return made

    for index in equations.model.sets.values():
        sets[index] = add(Set, index.name, (), initialize=list(index.labels()))
    if not hasattr(model, "lines"):
        model.lines = Set(initialize=[])
    mutable: dict[Symbol, Any] = {}
    for symbol in filter(None, map(equations.mutable.get, Parameters._fields)):
        first = dict(zip(_indices(symbol), symbol.values.ravel().tolist(), strict=True))
        parameter = add(Param, symbol.name, symbol.sets, initialize=first, mutable=True)
        mutable[symbol] = _objects(list(parameter.values())).reshape(symbol.shape)

    variables = _objects(
        [v for b in equations.variables for v in add(Var, b.name, b.sets).values()]
    )
    (lower, upper), start = equations.bounds(), equations.start()
    for variable, *numbers in zip(
        variables, *(v.tolist() for v in (lower, upper, start)), strict=True
    ):
        variable.bounds = numbers[0], numbers[1]
        variable.set_value(numbers[2], skip_validation=True)

    values = equations.values(equations.split(variables))
    values.update(mutable)
    with np.errstate(all="ignore"):
        rows = equations.write_rows(values, np.empty(equations.size, object))
    for block in equations.variables:
        pairs, part = add(Complementarity, block.pair, block.sets), equations.part(block)
        for index, variable, row in zip(_indices(block), variables[part], rows[part], strict=True):
            pairs.add(index, _pair(variable, row))
    return model


def model_parameters(model: ConcreteModel) -> list[Any]:
    """The mutable Params of a model from `build_model`, in the order of `Parameters`."""
    return list(model.component_objects(Param))


def _indices(symbol: Symbol) -> Iterable[Any]:
    labels = [index.labels() for index in symbol.sets]
    return product(*labels) if len(labels) > 1 else labels[0] if labels else [None]


def _pair(variable: Any, row: Any) -> Any:
    low, high = variable.bounds
    if low is not None and high is not None:
        return complements(inequality(low, variable, high), row)
    if isinstance(row, int | float):  # Compared with 0, a number would turn into a truth value.
        row = SumExpression([row, ProductExpression((0, variable))])
    if low is not None:
        return complements(variable >= low, row >= 0)
    return (
        complements(variable, row == 0) if high is None else complements(variable <= high, row <= 0)
    )


def _objects(members: Sequence[Any]) -> Any:
    # np.array would take a scalar Pyomo component for a sequence.
    return np.fromiter(members, object, len(members))
