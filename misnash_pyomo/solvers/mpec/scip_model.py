"""An MPEC as a model of SCIP's. Each pair is an SOS1 set, which needs no bound on its sides."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
import pyscipopt
from scipy import sparse

from misnash_pyomo.mcp.derivatives import pick
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex
from misnash_pyomo.solvers.mpec.quadratic import with_numbers
from misnash_pyomo.solvers.mpec.scip_formulas import to_scip
from misnash_pyomo.support.arrays import Floats

_PARAMETERS = {
    # Branch on the graph of all sets, not set by set. That about halves the tree.
    "constraints/SOS1/autosos1branch": False,
    # Or SCIP asks its LP solver for tolerances that it lacks, and that one prints so each time.
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-7,
    "heuristics/alns/freq": -1,  # It is made for integer variables.
}
_LOG_SECONDS = 1.0


@dataclass(frozen=True)
class Ending:
    """Where SCIP stopped, with the objective as it is minimised."""

    outcome: str  # In SCIP's words.
    points: list[Floats]  # The best first.
    value: float
    bound: float
    nodes: int


class ScipModel:
    """For one run. SCIP sees the objective in multiples of `unit`, and never below `floor`."""

    def __init__(self, lifted: Lifted, objective: Convex | None, unit: float, floor: float) -> None:
        self._lifted, self._unit, size = lifted, unit, lifted.size
        self._is_convex = objective is not None
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        # The further variables, each with its value as a function of `z`.
        self._extras: list[tuple[Any, Callable[[Floats], float]]] = []
        self._z = list(map(self._variable, lifted.lower[:size], lifted.upper[:size]))
        if objective:
            problem = objective.stated
            rows, low, high = self._sums(problem.matrix), problem.low, problem.high
            goal = self._convex(objective)
        else:
            (*rows, goal), low, high = self._formulas(), lifted.lower[size:], lifted.upper[size:]
        for row, least, most in zip(rows, low.tolist(), high.tolist(), strict=True):
            model.addCons(pyscipopt.ExprCons(row, _finite(least), _finite(most)))
        for pair in range(lifted.pair_count):
            is_same = lifted.columns[0, pair] == lifted.columns[1, pair]
            model.addConsSOS1([self._gap(0, pair, False), self._gap(1, pair, is_same)])
        if floor > -inf or not objective:
            mpec, level = lifted.mpec, self._variable(floor / unit, inf)
            model.addCons(goal - level <= 0)
            goal = level
            self._extras.append(
                (level, lambda z: max(mpec.sign * mpec.evaluate(z[: mpec.size])[-1], floor) / unit)
            )
        model.setObjective(goal)

    def run(
        self,
        start: Floats | None,
        gap: float,
        deadline: float,
        most_nodes: int,
        note: Callable[[float, float], None] | None,
    ) -> Ending:
        """`note` is told the best value and the bound now and then."""
        model = self._model
        if start is not None:
            solution = model.createSol()
            levels = [*zip(self._z, start.tolist(), strict=True)]
            for variable, level in levels + [(extra, at(start)) for extra, at in self._extras]:
                model.setSolVal(solution, variable, level)
            model.addSol(solution)
            if self._is_convex:  # Our own search did their work.
                model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(_PARAMETERS | {"limits/gap": gap, "limits/absgap": gap})
        model.setParam("limits/totalnodes", most_nodes)
        model.setParam("limits/time", float(np.clip(deadline - time.monotonic(), 0, 1e20)))
        if note:
            self._follow(note)
        try:
            model.optimize() if note else model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises no narrower kind.
            return Ending(str(error), [], inf, -inf, 0)
        if model.getStatus() == "userinterrupt":
            raise KeyboardInterrupt
        points = [
            np.array([model.getSolVal(solution, variable) for variable in self._z])
            for solution in model.getSols()[:3]
        ]
        return Ending(model.getStatus(), points, *self._bounds(), model.getNTotalNodes())

    def _bounds(self) -> tuple[float, float]:
        model = self._model
        value, bound = (
            level * (inf if model.isInfinity(abs(level)) else self._unit)
            for level in (model.getPrimalbound(), model.getDualbound())
        )
        return value, bound

    def _follow(self, note: Callable[[float, float], None]) -> None:
        due = time.monotonic()

        def tell(*_: Any) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_SECONDS
                note(*self._bounds())

        self._model.attachEventHandlerCallback(tell, [pyscipopt.SCIP_EVENTTYPE.NODESOLVED])

    def _variable(self, lower: float, upper: float) -> Any:
        return self._model.addVar(lb=_finite(lower), ub=_finite(upper))

    def _sums(self, matrix: sparse.sparray) -> list[Any]:
        rows = sparse.csr_array(matrix)
        terms = [a * self._z[j] for a, j in zip(rows.data.tolist(), rows.indices, strict=True)]
        return [pyscipopt.quicksum(terms[a:b]) for a, b in pairwise(rows.indptr)]

    def _convex(self, objective: Convex) -> Any:
        """Each square gets a variable, so that its tangents are its own."""
        forms = objective.forms / np.sqrt(self._unit)
        goal = self._sums(sparse.csr_array([objective.cost / self._unit]))[0]

        def level_of(k: int, z: Floats) -> float:
            return float((forms[[k]] @ z)[0])

        def half_square(k: int, z: Floats) -> float:
            return level_of(k, z) ** 2 / 2

        for k, form in enumerate(self._sums(forms)):
            level, half = self._variable(-inf, inf), self._variable(0, inf)
            self._model.addCons(form - level == 0)
            self._model.addCons(level * level / 2 - half <= 0)
            self._extras += [(level, partial(level_of, k)), (half, partial(half_square, k))]
            goal += half
        return goal + objective.constant / self._unit

    def _formulas(self) -> list[Any]:
        """The constraints, and last the objective, as the model states them."""
        lifted, mpec = self._lifted, self._lifted.mpec
        affine = sparse.csr_array(mpec.matrix[:, : mpec.size])
        constants = mpec.offset + mpec.matrix[:, mpec.size :] @ mpec.parameters
        functions = {
            row: terms + constant
            for row, (terms, constant) in enumerate(
                zip(self._sums(affine), constants.tolist(), strict=True)
            )
        }
        if (rest := mpec.nonlinear) is not None:
            used = np.flatnonzero(np.isin(rest.rows, np.r_[lifted.rows, mpec.row_count]))
            formulas = with_numbers(lifted, pick(rest.expressions, used))
            for row, part in zip(
                rest.rows[used], to_scip(formulas, rest.variables, self._z), strict=True
            ):
                functions[row] = functions[row] + part
        slacks = zip(self._sums(lifted.linear), lifted.rows.tolist(), strict=True)
        rows = [terms + functions.get(row, 0.0) for terms, row in slacks]
        return [*rows, functions[mpec.row_count] * (mpec.sign / self._unit)]

    def _gap(self, side: int, pair: int, is_copied: bool) -> Any:
        """A variable that is 0 just where this gap is."""
        lifted = self._lifted
        column, corner = lifted.columns[side, pair], float(lifted.corners[side, pair])
        way = float(lifted.directions[side, pair])
        if corner == 0 and way > 0 and not is_copied:
            return self._z[column]
        gap = self._variable(0, inf)
        self._model.addCons(way * self._z[column] - gap == way * corner)
        self._extras.append((gap, lambda z: way * (z[column] - corner)))
        return gap


def _finite(bound: float) -> float | None:
    return bound if abs(bound) < inf else None
