"""The periodic solver on programs that are no markets, against the same rows written out."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from misnash_pyomo.solvers.periodic import blocks, solve
from misnash_pyomo.solvers.periodic.program import Curved, Entries, Join, Marks, Program, Vector

WIDTH, HEIGHT = 14, 7
SIZE = WIDTH + HEIGHT


def random_program(seed, periods, shape="ring", border=True, symmetric=True):
    """Monotone and solvable, with free, fixed and idle unknowns, and a constraint that repeats."""
    random = np.random.default_rng(seed)
    outer = np.array([True, True, False, False, False][: 5 * border], bool)
    own = np.arange(SIZE) >= WIDTH
    dual = np.concatenate([own, own, outer])
    pattern = (random.random((len(dual),) * 2) < 0.25) & dual[:, None] & ~dual
    pattern[:, SIZE : 2 * SIZE] = pattern[SIZE:, SIZE:] = pattern[SIZE - 1] = False
    pattern[SIZE + WIDTH + 3 * (shape != "apart") : 2 * SIZE] = False
    pattern[SIZE - 1] = pattern[SIZE - 2]
    matrix = pattern * random.choice([-1.0, 1.0, 0.5, 3.0], pattern.shape)
    matrix[SIZE - 1] = matrix[SIZE - 2]
    rows, columns = np.nonzero(matrix)
    varying = np.flatnonzero((random.random(len(rows)) < 0.3) & (rows < SIZE - 3))
    series = random.choice([0.0, 1.0, -2.0], (periods, len(varying)))
    entries = Entries(
        np.append(rows, columns), np.append(columns, rows),
        np.append(matrix[rows, columns], -matrix[rows, columns]),
        np.append(varying, varying + len(rows)), np.hstack([series, -series]),
    )  # fmt: skip
    kept = own.copy()
    if not symmetric:
        kept[:2] = True
        entries = entries.extended([0, 1, 0, 5], [1, 0, 5, 0], [2.0, -2.0, -1.0, 1.0])
    corner = random.integers(0, 2, (len(outer),) * 2) * (outer[:, None] & ~outer) * 1.0
    ends = {"apart": [], "ring": [(periods - 1, 0)]}.get(shape)
    if shape == "tree":
        third = periods // 3
        ends = [(third - 1, third), (third - 1, 2 * third), (2 * third - 1, 0), (periods - 1, 0)]
    joins = [Join(*pair, *[random.uniform(0.5, 1, SIZE)] * 2) for pair in ends]

    def unknowns(is_dual, *count):
        shape, kind = (*count, len(is_dual)), random.integers(0, 5, len(is_dual))
        kind[is_dual] = random.choice([4, 4, 4, 3], is_dual.sum())
        diagonal = np.where(kind < 2, random.uniform(0.1, 2, shape), 0.0)
        room = np.where(np.isin(kind, [0, 4]), np.inf, random.integers(0, 4, shape))
        x, side = random.integers(-2, 3, shape) * 1.0, random.integers(-1, 2, shape)
        side = side * np.isfinite(room)
        lower, upper = np.where(side > 0, x, x - room), np.where(side < 0, x, x + room)
        return diagonal, lower, upper, x, side * random.integers(0, 3, shape)

    diagonal, lower, upper, x, pushes = map(Vector, unknowns(own, periods), unknowns(outer))
    constant = Vector(np.zeros((periods, SIZE)), np.zeros(len(outer)))
    program = Program(
        constant, diagonal, lower, upper, entries, corner - corner.T, joins, Marks(own, outer),
        ~kept, kept, np.arange(SIZE) % 3 == 1,
    )  # fmt: skip
    wanted = np.append(*pushes) - written_out(program) @ np.append(*x)
    constant.periods.flat, constant.border[:] = np.split(wanted, [periods * SIZE])
    return program


def written_out(program):
    periods, entries = program.periods, program.entries
    matrix, outer = np.diag(np.append(*program.diagonal)), np.arange(len(program.corner))
    matrix[periods * SIZE :, periods * SIZE :] += program.corner
    is_lag = (entries.rows // SIZE == 1) | (entries.columns // SIZE == 1)
    for t in range(periods):
        joins = [join for join in program.joins if join.parent == t]
        joins = joins or [Join(t, t + 1, *np.ones((2, SIZE)))] * (t + 1 < periods)
        for join in [None, *joins]:
            ahead = np.arange(SIZE) + SIZE * (join.child if join else 0)
            places = np.concatenate([np.arange(SIZE) + t * SIZE, ahead, outer + periods * SIZE])
            values = entries.at(t) * (is_lag if join else ~is_lag)
            for ends, factors in zip(entries[:2], join[2:] if join else (), strict=False):
                values *= np.where(ends // SIZE == 1, factors[ends % SIZE], 1.0)
            np.add.at(matrix, (places[entries.rows], places[entries.columns]), values)
    return matrix


def solved(program, near=None, most=300):
    """The solution and the number of steps, with a check that shares no code with the solver."""
    matrix, errors = written_out(program), []
    constant, lower, upper = (
        np.append(*v) for v in (program.constant, program.lower, program.upper)
    )

    def is_solved(found):
        x = np.append(*found)
        values = matrix @ x + constant
        if program.curved:
            by_period = values[: found.periods.size].reshape(-1, SIZE)
            unknowns = program.curved.unknowns
            by_period[:, unknowns] += program.curved.linearize(found.periods[:, unknowns])[0]
        on_bounds = (x == lower)[values > 1e-6].all() and (x == upper)[values < -1e-6].all()
        return on_bounds and np.abs(x - np.clip(x - values, lower, upper)).max() < 1e-8

    found = solve.solve(program, lambda e: errors.append(e) or len(errors) < most, is_solved, near)
    return found if found is not None and is_solved(found) else None, len(errors)


@pytest.mark.parametrize("way", ["lanes", "blocks", "unsymmetric"])
@pytest.mark.parametrize("periods", [1, 2, 3, 7, 26])
def test_it_finds_a_solution_with_unknowns_on_their_bounds(monkeypatch, periods, way):
    if way == "blocks":
        monkeypatch.setattr(solve, "newton_system", blocks.Blocks)
        monkeypatch.setattr(blocks, "_PANEL", 1)
    for seed, shape in enumerate(["ring", "apart", "tree"][: 2 + (periods > 2)]):
        for border in True, False:
            program = random_program([periods, seed], periods, shape, border, way != "unsymmetric")
            assert program.is_symmetric == (way != "unsymmetric")
            assert solved(program)[0] is not None, (shape, border)


def test_curved_terms_are_linearised_at_each_step():
    def linearize(x):
        a, b = x.T
        terms = np.column_stack([a**3 + np.tanh(b) / 10, b**3])
        return terms, 3 * x**2, (0.1 / np.cosh(b) ** 2)[:, None]

    program = random_program(3, 9, symmetric=False)
    program.lower.periods[:, :2], program.upper.periods[:, :2] = -5, 5
    curved = Curved(np.array([0, 1]), np.array([0]), np.array([1]), np.ones((9, 2)), linearize)
    assert solved(replace(program, curved=curved))[0] is not None


def test_a_start_near_the_solution_saves_steps():
    program = random_program(0, 30)
    found, cold = solved(program)
    program.constant.periods[:, :WIDTH] += 1e-4 * (program.diagonal.periods[:, :WIDTH] > 0)
    again, warm = solved(program, found)
    assert again is not None and warm < cold


def test_the_answer_does_not_depend_on_the_use_of_threads(monkeypatch):
    monkeypatch.setattr(solve, "_SHARED_WORK", 0)
    together = solved(random_program(0, 30))
    alone = nullcontext(lambda job, items: [job(item) for item in items])
    monkeypatch.setattr(solve, "threads", lambda worthwhile: alone)
    np.testing.assert_equal(solved(random_program(0, 30)), together)


def test_rows_that_contradict_each_other_give_no_answer():
    program = random_program(0, 5)
    program.lower.periods[:, -2:], program.upper.periods[:, -2:] = -np.inf, np.inf
    program.constant.periods[:, -1] = program.constant.periods[:, -2] + 1e-3
    assert solved(program)[0] is None


def test_it_stops_when_told_to():
    assert solved(random_program(0, 5), most=2) == (None, 2)
