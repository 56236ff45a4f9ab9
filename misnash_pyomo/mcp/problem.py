"""The one form that every model takes, and that every solver and exporter reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from misnash_pyomo.linalg.pattern import Pattern
from misnash_pyomo.mcp.formulas import (
    Names,
    Nonlinear,
    Parts,
    Rest,
    add_parts,
    clear_void,
    joint_pattern,
)
from misnash_pyomo.mcp.units import Units, typical_sizes
from misnash_pyomo.mcp.verdict import Scales, checked_errors, errors_at_scales
from misnash_pyomo.support.arrays import Floats

Check = Callable[[Floats], bool]


class NewtonSystem(ABC):
    """Solves `(J(x) + diag(shift)) step = right`. An infinite shift holds that step at 0.

    A diagonal entry that is all but 0 is raised to `REGULARIZATION`, in the problem's units. So a
    singular system still gives a step, and the next Newton step removes the small error.
    """

    REGULARIZATION = 1e-9
    SOLVES_IN_PLACE = False  # Whether `step` may be `right` itself.

    @abstractmethod
    def move_to(self, x: Floats) -> Floats:
        """Linearise at `x`, and return `F(x)`. Both arrays are in use until the next move."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """The diagonal of `J` at the present point."""

    @abstractmethod
    def residual(self) -> float:
        """The problem's residual at the present point."""

    @abstractmethod
    def refactor(self, shift: Floats) -> bool:
        """Prepare to solve at the present point. False if the matrix is singular or undefined."""

    @abstractmethod
    def solve(self, right: Floats, step: Floats) -> None:
        """Write the solution into `step`."""

    def factor(self, x: Floats, shift: Floats) -> bool:
        self.move_to(x)
        return self.refactor(shift)


class Problem(ABC):
    """Find `lower ≤ x ≤ upper` with `F(x) ≥ 0` at lower bounds, `≤ 0` at upper, and 0 between.

    Bounds, `start` and `parameters` may change in place between solves; the pattern never does.
    Equal bounds fix a variable and void its row. Where `F` is undefined it is NaN or infinite:
    evaluating never raises for that. One thread uses a problem at a time.

    Attributes:
        lower: The variables' lower bounds, which may be `-inf`.
        upper: Their upper bounds, which may be `inf`.
        start: The model's own start.
        parameters: The present values of its parameters.
        is_linear: Whether the Jacobian is the same at every `x`.

    Example:
        A solver is given one as `self.problem`. This is a projected step:

        ```python
        x = np.clip(x - 0.1 * problem.evaluate(x), problem.lower, problem.upper)
        solved = problem.residual(x) <= 1e-8
        ```
    """

    lower: Floats
    upper: Floats
    start: Floats
    parameters: Floats
    is_linear: bool
    known_units: Units | None = None  # Set by a model that knows them.

    @property
    def size(self) -> int:
        """The number of variables, and of rows."""
        return len(self.lower)

    @property
    @abstractmethod
    def pattern(self) -> Pattern:
        """Where the Jacobian's entries are: the `starts` of its columns, and their `rows`."""

    @abstractmethod
    def evaluate(self, x: Floats) -> Floats:
        """`F(x)`, in a new array."""

    @abstractmethod
    def linearize(self, x: Floats) -> tuple[Floats, Floats]:
        """`F(x)` and the Jacobian's entries in the order of `pattern`, in new arrays."""

    @abstractmethod
    def algebraic(self) -> AlgebraicProblem:
        """The same problem as formulas, at the present bounds and parameters."""

    @property
    def variable_names(self) -> Sequence[str]:
        """The model's own names for its variables."""
        return self.algebraic().variable_names

    @property
    def row_names(self) -> Sequence[str]:
        """The model's own names for its rows."""
        return self.algebraic().row_names

    def jacobian(self, x: Floats) -> sparse.csc_array:
        """The Jacobian at `x`."""
        return self.as_matrix(self.linearize(x)[1])

    def as_matrix(self, entries: Floats) -> sparse.csc_array:
        """The matrix with these entries, in the order of `pattern`."""
        starts, rows = self.pattern
        return sparse.csc_array((entries, rows.copy(), starts.copy()), (self.size, self.size))

    def errors(self, x: Floats) -> Floats:
        """How far each pair is from holding, relative to its own scale."""
        return self._check(x)[1]

    def residual(self, x: Floats) -> float:
        """The largest of `errors(x)`: infinite where `F` is undefined."""
        return self._check(x)[0]

    def _check(
        self, x: Floats, values: Floats | None = None, entries: Floats | None = None
    ) -> tuple[float, Floats]:
        """The residual and the errors. Give `F(x)` and the Jacobian's entries if they are known."""
        if (scales := self._scales(x)) is not None:
            errors = self.evaluate(x) if values is None else np.empty(len(x))
            known = errors if values is None else values
            return errors_at_scales(self, x, known, scales, errors), errors
        if values is None or entries is None:
            values, entries = self.linearize(x)
        errors = np.empty(len(x))
        return checked_errors(self, x, values, entries, errors), errors

    def _scales(self, x: Floats) -> Sequence[Scales] | None:
        """The scales of all pairs at `x`, where a Jacobian is too costly to take them from."""
        return None

    def units(self, x: Floats) -> Units:
        """Typical sizes, judged from the linearisation at `x`. They follow a change of units."""
        if self.known_units is not None:
            return self.known_units
        values, entries = self.linearize(x)
        return Units(*typical_sizes(x, values, self.lower, self.upper, *self.pattern, entries))

    def newton_system(self) -> NewtonSystem | None:
        """A solver that knows this problem's structure, if it has one."""
        return None

    def _approach(
        self, start: Floats, go_on: Callable[[float], bool], is_solved: Check | None = None
    ) -> Floats | None:
        """A point at or near the solution, if the problem knows a quick way there.

        It reports each step's error to `go_on`, and gives up when that returns False. It may ask
        `is_solved` whether a point will do.
        """
        return None


class AlgebraicProblem(Problem):
    """`F(x) = matrix @ [x, parameters] + offset + nonlinear(x, parameters)`.

    Names are given as functions, because most solves never ask for them. Derivatives too are
    made on first use: an export needs none.
    """

    def __init__(
        self,
        matrix: sparse.sparray,
        offset: Floats,
        lower: Floats,
        upper: Floats,
        start: Floats | None = None,
        parameters: Floats | None = None,
        nonlinear: Nonlinear | None = None,
        variable_names: Names | None = None,
        row_names: Names | None = None,
    ) -> None:
        self.matrix = sparse.csc_array(matrix, dtype=float)
        self.matrix.sum_duplicates()
        self.offset = np.array(offset, dtype=float)
        self.lower = np.array(lower, dtype=float)
        self.upper = np.array(upper, dtype=float)
        self.start = np.array(np.zeros(self.size) if start is None else start, dtype=float)
        self.parameters = np.array([] if parameters is None else parameters, dtype=float)
        self.nonlinear = nonlinear
        self._variable_names = variable_names
        self._row_names = row_names

    def algebraic(self) -> AlgebraicProblem:
        return self

    @cached_property
    def variable_names(self) -> Sequence[str]:
        return self._variable_names() if self._variable_names else _numbered("x", self.size)

    @cached_property
    def row_names(self) -> Sequence[str]:
        return self._row_names() if self._row_names else _numbered("f", self.size)

    @cached_property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self._rest.is_linear

    @cached_property
    def pattern(self) -> Pattern:
        return self._assembly[0]

    def evaluate(self, x: Floats) -> Floats:
        return self._assemble(x, self._rest.evaluate, 0)[0]

    def linearize(self, x: Floats) -> tuple[Floats, Floats]:
        return self._assemble(x, self._rest.linearize, len(self.pattern.rows))

    def _assemble(
        self, x: Floats, run_rest: Callable[[], None], entry_count: int
    ) -> tuple[Floats, Floats]:
        rest = self._rest
        rest.x[:] = x
        run_rest()
        values, entries = np.empty(len(rest.x)), np.empty(entry_count)
        pattern, parts = self._assembly
        if not add_parts(rest.x, self.parameters, self.offset, *parts, values, entries):
            clear_void(self.lower == self.upper, pattern, values, entries)
        return values, entries

    @cached_property
    def _rest(self) -> Rest:
        return Rest(self.nonlinear, self.size, self.parameters)

    @cached_property
    def _assembly(self) -> tuple[Pattern, Parts]:
        return joint_pattern(self.matrix, self._rest)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index}" for index in range(1, count + 1)]
