"""Small MPECs, and their optima by enumeration of the branches."""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import linprog

from misnash_pyomo.mcp.mpec import Mpec
from misnash_pyomo.modeling.compile.statement import read_statement
from misnash_pyomo.modeling.mpec import compile_mpec
from tests.modeling.helpers import model_of, pair


def corner(goal, unit=1.0):
    """`x ≥ 0 ⟂ y ≥ 0`, with an objective of both."""
    m = model_of(x=None, y=None)
    m.p = pyo.Param(initialize=1, mutable=True)
    m.either = pair(m.x >= 0, m.y >= 0)
    m.goal = pyo.Objective(expr=goal(m.x / unit, m.y / unit, m.p))
    return m


def problem_of(model):
    return compile_mpec(read_statement(model)).problem


def random_linear_mpec(random, is_bounded=True):
    """Pairs with one bound or two, whose sides are rows or variables, and may be shared."""
    size, count, most = 5, 5, 4.0 if is_bounded else np.inf
    matrix = random.integers(-3, 4, (count + 1, size)) * (random.random((count + 1, size)) < 0.7)
    matrix[1] = np.eye(size)[4]
    offset = random.integers(-3, 4, count + 1) * (np.arange(count + 1) != 1)
    low = random.choice([-np.inf, -1.0, 0.0], 3)
    high = np.where(np.isinf(low), 1.0, random.choice([np.inf, 2.0], 3))
    return Mpec(
        sparse.csr_array(matrix.astype(float)), offset.astype(float), None, random.choice([-1, 1]),
        random.choice([-most, 0.0], size), np.full(size, most),
        np.r_[-2.0, np.full(count - 1, -np.inf)], np.r_[3.0, np.full(count - 1, np.inf)],
        random.choice([0, 1, 2, size + 4], 3), size + np.array([1, 2, random.choice([0, 3])]),
        low, high, np.zeros(size),
    )  # fmt: skip


def by_enumeration(p):
    """The best objective over all branches, each a linear program; None if all are infeasible."""
    rows = np.vstack([np.eye(p.size), p.matrix.toarray()[:-1]])
    shift, values = np.r_[np.zeros(p.size), p.offset[:-1]], []
    for states in itertools.product(range(3), repeat=len(p.bodies)):
        lower, upper = np.r_[p.lower, p.row_lower], np.r_[p.upper, p.row_upper]
        for state, body, row, low, high in zip(
            states, p.bodies, p.partners, p.low, p.high, strict=True
        ):
            ends = [(low, low, 0, np.inf), (low, high, 0, 0), (high, high, -np.inf, 0)][state]
            for k, (a, b) in ((body, ends[:2]), (row, ends[2:])):
                lower[k], upper[k] = max(lower[k], a), min(upper[k], b)
        if ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            limits = np.r_[upper - shift, shift - lower]
            finite, cost = np.isfinite(limits), p.sign * p.matrix.toarray()[-1]
            program = np.r_[rows, -rows][finite], limits[finite], None, None, (None, None)
            if linprog(0 * cost, *program).success:
                found = linprog(cost, *program)
                values.append(found.fun if found.success else -np.inf)
    return p.sign * min(values) + p.offset[-1] if values else None
