"""All that this package needs of Pyomo beyond its public interface.

Each use is first tried on a small model. If a Pyomo no longer passes, the public way is taken,
which is slower.
"""

from collections import UserDict
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from operator import attrgetter, is_, methodcaller
from typing import Any

from pyomo.core import ConcreteModel, Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.mpec import Complementarity, complements
from pyomo.opt import Solution, SolutionStatus, SolverResults

from misnash_pyomo.modeling.compile.bulk import Objects, each
from misnash_pyomo.support.errors import InputError

Readings = Iterable[tuple[Any, dict[str, float]]]  # Components, each with its value and suffixes.


def sides_of(pair: Any) -> tuple[Any, Any]:
    """What was given to `complements`."""
    try:
        return sides_getter()(pair)
    except AttributeError:
        message = f"The pair {pair.name} was declared but never given its two sides."
        raise InputError(message) from None


@cache
def sides_getter() -> Callable[[Any], Any]:
    """Pyomo offers no way to ask, so this looks where a new pair puts them, by whatever name."""
    model = _sample()
    sides = model.x >= 0, model.y >= 0
    model.pair = Complementarity(expr=complements(*sides))
    held = vars(model.pair)
    for name, item in held.items():
        if isinstance(item, tuple | list) and len(item) == 2 and all(map(is_, item, sides)):
            return attrgetter(name)
    return attrgetter(*(name for side in sides for name, item in held.items() if item is side))


def contents_getter() -> Callable[[Any], Any]:
    """Gives something that is true if a block holds components."""
    return attrgetter("_decl") if _works(_try_contents) else methodcaller("component_map")


def written_bounds(variables: Objects) -> tuple[Objects, Objects] | None:
    """The bounds as they were set, without those of the domains; None if `bounds` must be asked."""
    return _written_bounds(variables) if _works(_try_bounds) else None


def attach_solution(
    results: SolverResults, status: SolutionStatus, variables: Readings, constraints: Readings
) -> None:
    """Put a solution into `results`, for `model.solutions.load_from`."""
    solution, symbols = _solution(status, variables, constraints)
    if _works(_try_symbols):
        results._smap = symbols
        results.solution.insert(solution)
    else:  # What `store_to` writes is loaded by name.
        _keep_publicly(blank := ConcreteModel(), status, [], [])
        blank.solutions.store_to(results)
        results.solution(0).variable.update(solution.variable)
        results.solution(0).constraint.update(solution.constraint)


def keep_solution(
    model: Any, status: SolutionStatus, variables: Readings, constraints: Readings
) -> None:
    """Make this the one solution of `model.solutions`. The values are in the model already."""
    (_keep if _works(_try_keeping) else _keep_publicly)(model, status, variables, constraints)


@cache
def _works(trial: Callable[[Any], bool]) -> bool:
    try:
        return trial(_sample())
    except Exception:  # Whatever has changed.
        return False


def _sample() -> Any:
    model = ConcreteModel()
    model.x, model.y = Var(bounds=(1, 3), initialize=1), Var(initialize=0)
    return model


def _try_contents(model: Any) -> bool:
    return bool(model._decl) and not ConcreteModel()._decl


def _written_bounds(variables: Objects) -> tuple[Objects, Objects]:
    return each(attrgetter("_lb"), variables), each(attrgetter("_ub"), variables)


def _try_bounds(model: Any) -> bool:
    return (model.x._lb, model.x._ub, model.y._lb, model.y._ub) == (1, 3, None, None)


def _solution(
    status: SolutionStatus, variables: Readings, constraints: Readings
) -> tuple[Solution, SymbolMap]:
    solution, symbols = Solution(), SymbolMap()
    solution.status = status
    for readings, table in ((variables, solution.variable), (constraints, solution.constraint)):
        for part, entry in readings:
            table[label := part.name] = entry
            symbols.addSymbol(part, label)
    return solution, symbols


def _try_symbols(model: Any) -> bool:
    results = SolverResults()
    solution, results._smap = _solution(SolutionStatus.optimal, [(model.x, {"Value": 2})], [])
    results.solution.insert(solution)
    model.solutions.load_from(results)
    return bool(model.x.value == 2)


def _keep_publicly(
    model: Any, status: SolutionStatus, variables: Readings, constraints: Readings
) -> None:
    solution, symbols = _solution(status, variables, constraints)
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.add_symbol_map(symbols)
    model.solutions.index = model.solutions.add_solution(solution, id(symbols))


def _keep(model: Any, status: SolutionStatus, variables: Readings, constraints: Readings) -> None:
    from pyomo.core.base.PyomoModel import ModelSolution

    kept = ModelSolution()
    kept.status = status
    kept._entry["variable"], kept._entry["constraint"] = _Entries(variables), _Entries(constraints)
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions.append(kept)
    model.solutions.index = 0


def _try_keeping(model: Any) -> bool:
    _keep(model, SolutionStatus.optimal, [(model.x, {"Value": 2})], [])
    model.solutions.select()
    return bool(model.x.value == 2)


class _Entries(UserDict[int, Any]):
    """Readings as `model.solutions` holds them, made only if they are asked for."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings

    @cached_property
    def data(self) -> dict[int, Any]:  # type: ignore[override]
        return {id(part): (part, entry) for part, entry in self._readings}
