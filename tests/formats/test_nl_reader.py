import json
import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.mpec import Complementarity, complements

import misnash_pyomo as mn
from misnash_pyomo.formats import nl_lines
from misnash_pyomo.formats.nl_reader import read_nl
from misnash_pyomo.solvers.session import Session
from tests.formats.nl_samples import AMPL, JUMP, PROGRAM, one_row


def read(folder, text, encoding="utf-8"):
    (folder / "model.nl").write_bytes(text.encode(encoding))
    return read_nl(folder / "model.nl")


def solution(problem):
    result = Session(problem, "builtin").solve()
    assert result.solved
    return dict(zip(problem.variable_names, result.x.tolist(), strict=True))


@pytest.mark.parametrize(
    ("name", "variables", "answers"),
    [
        ("billups", [1], [[1 + math.sqrt(1.01)]]),
        ("kojshin", [1, 2, 4, 5], [[1, 0, 3, 0], [math.sqrt(1.5), 0, 0, 0.5]]),
        ("munson1", [2, 3, 4], [[1, 0, 0]]),
    ],
)
def test_mcplib_files_solve(name, variables, answers, shared):
    values = solution(read_nl(shared / "data" / "mcplib-nl" / f"{name}.nl"))
    assert any([values[f"x{k}"] for k in variables] == pytest.approx(a, abs=1e-6) for a in answers)


def test_ampls_manner(tmp_path):
    assert solution(read(tmp_path, AMPL)) == pytest.approx({"x1": 0, "x2": math.sqrt(11)})


def test_jumps_manner(tmp_path):
    assert solution(read(tmp_path, JUMP)) == pytest.approx({"x1": 2, "x2": 1.5})


def pyomo_file(model, folder):
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(folder / "model.nl"), io_options={"symbolic_solver_labels": True})
    return folder / "model.nl"


def test_pyomos_manner_with_names_and_named_expressions(tmp_path):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(["north", "Zürich"], initialize=5)
    m.total = pyo.Var(within=pyo.NonNegativeReals, initialize=10)
    m.price = pyo.Expression(expr=120 / m.total)
    m.adding = pyo.Constraint(expr=m.total == sum(m.q.values()))
    cost = {"north": 2, "Zürich": 3}
    m.best = Complementarity(
        list(cost),
        rule=lambda m, f: complements(m.q[f] >= 0, cost[f] >= m.price * (1 - m.q[f] / m.total)),
    )
    path = pyomo_file(m, tmp_path)
    assert "\nV" in path.read_text("utf-8")
    values = solution(read_nl(path))
    found = [values[name] for name in ("q[north]", "q[Zürich]", "total")]
    assert found == pytest.approx([14.4, 9.6, 24])


def test_an_equation_must_hold_even_at_its_variables_bound(tmp_path):
    text = one_row("o0|v0|n1").replace("5 1 1", "4 0")  # x ≥ 0 and x + 1 = 0
    with pytest.warns(mn.MisnashWarning, match="marks no row"):
        assert not Session(read(tmp_path, text), "builtin").solve().solved


@pytest.mark.parametrize(("limits", "holds"), [("2 1", True), ("0 -4 3", True), ("1 1", False)])
def test_an_inequality_beside_a_square_problem_must_hold(limits, holds, tmp_path):
    text = JUMP.replace(" 2 2 1", " 2 3 1").replace("5 0 2", f"5 0 2\n{limits}") + "C2\nv1\n"
    result = Session(read(tmp_path, text), "builtin").solve()
    assert result.solved == holds
    assert not holds or result.x[:3] == pytest.approx([2, 1.5, 1.5])


def test_only_the_first_of_several_objectives_is_used(tmp_path):
    with pytest.warns(mn.MisnashWarning, match="Only the first"):
        problem = read(tmp_path, PROGRAM.replace(" 3 3 1 1", " 3 3 2 1") + "O1 0\nv0\n")
    assert (problem.sign, *problem.evaluate(np.ones(3))) == (-1, 2, 0, 4, 2)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("o1|v0|n3", -1), ("o4|n7|v0", 1), ("o6|v0|n5", 0), ("o6|n5|v0", 3), ("o42|n100", 2),
        ("o11|3|n4|v0|n3", 2), ("o12|3|n4|v0|n3", 4), ("o13|o3|n5|v0", 2), ("o14|o3|n5|v0", 3),
        ("o35|o29|v0|n1|n7|o43|n-1", 7), ("o35|o20|o28|v0|n3|o30|v0|n2|n7|n8", 8),
        ("o35|o21|o22|v0|n3|o34|o24|v0|n1|n7|n8", 7), ("o48|v0|n-2", 0.75 * math.pi),
        ("o0|s3|l4", 7), ("o3|n1|n0", math.inf),
    ],
)  # fmt: skip
def test_operators(expression, value, tmp_path):
    assert read(tmp_path, one_row(expression)).evaluate(np.array([2.0])) == pytest.approx([value])


@pytest.mark.parametrize(
    ("expression", "x", "value", "slope"),
    [
        ("o79|v0", 0, 0.5, 0.25), ("o79|v0", math.log(3), 0.75, 3 / 16), ("o79|v0", 1e4, 1, 0),
        ("o79|v0", -50, math.exp(-50), math.exp(-50)), ("o79|v0", -1e4, 0, 0),
        ("o80|v0|n1.5", -4, -8, 3), ("o80|v0|n1.5", 4, 8, 3), ("o80|v0|n1.5", 0, 0, 0),
        ("o80|v0|n2", -3, -9, 6), ("o80|v0|n1", 0, 0, 1), ("o80|n-2|v0", 3, -8, -8 * math.log(2)),
    ],
)  # fmt: skip
def test_logistic_and_signpow_with_their_slopes(expression, x, value, slope, tmp_path):
    found = np.concatenate(read(tmp_path, one_row(expression)).linearize(np.array([x], float)))
    assert found == pytest.approx([value, slope], rel=1e-12, abs=0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \n\n"])
def test_files_as_editors_save_them(encoding, line_end, tmp_path):
    text = AMPL.replace("small", "klein, größer").replace("\n", line_end)
    assert read(tmp_path, text, encoding).evaluate(np.ones(2)).tolist() == [-3, -9]


@pytest.mark.parametrize("names", ["a\n", "a\nb\nc\n", "a\na\n"])
def test_names_that_do_not_fit_are_not_used(names, tmp_path):
    (tmp_path / "model.col").write_text(names)
    (tmp_path / "model.row").write_text("first\nsecond\nthe objective\n")
    with pytest.warns(mn.MisnashWarning, match="model.col is ignored"):
        problem = read(tmp_path, JUMP)
    assert (problem.variable_names, problem.row_names) == (["x1", "x2"], ["first", "second"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "truncated.*empty"),
        ("node,slope\n", "not an .nl file"),
        (one_row("o57|v0|n0"), r"line 12: the operator o57 \(round\) is not supported"),
        (one_row("o999|v0"), "o999 is not supported"),
        (one_row("v1"), "variable 1 is used but not defined"),
        (one_row("nnan"), "expected a finite number"),
        (one_row("o54|0"), "sum has no arguments"),
        (one_row("v0", sizes="1 1 0 0 0 1"), "logical constraints"),
        (JUMP.replace(" 0 0 0 1\n", " 0 1 0 1\n"), "imported functions"),
        (JUMP.replace("1\n 0 0 0 0 0", "1\n 0 1 0 0 0"), "integer and binary"),
        (JUMP.replace("O0 0\nn0\n", ""), "segment O0 is missing"),
        (JUMP.replace("O0 0", "O1 0"), "no objective 1"),
        (JUMP.replace(" 3 0\n", " 3 1\n"), "truncated"),
        (JUMP.replace("5 0 2", "5 0 1"), "more than one row is paired with 'x1'"),
        (JUMP.replace("5 0 2", "5 0 3"), "no variable 3"),
        (JUMP.replace("5 0 2", "0 2 1"), "no number meets the bounds of 'f2'"),
        (JUMP.replace("5 0 2", "3"), r"not square.*0 equations \(none\) for 1 variables \('x2'\)"),
        (JUMP.replace("0 -1 2", "0 3 2"), "no number meets the bounds of 'x1'"),
        (JUMP.replace("C1", "C0"), "comes twice"),
        (AMPL.replace("priority", "sosno"), "special ordered sets"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals_name_the_cause(text, cause, tmp_path):
    with pytest.raises(mn.InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("text", [AMPL, JUMP, PROGRAM], ids=["ampl", "jump", "program"])
def test_a_file_cut_anywhere_is_called_truncated(text, tmp_path):
    for length in range(len(text)):
        with pytest.raises(mn.InputError, match="truncated"):
            read(tmp_path, text[:length])


def test_nesting_far_past_pythons_recursion_limit(tmp_path):
    problem = read(tmp_path, one_row("o0|n1|" * 5_000 + "v0"))
    assert problem.evaluate(np.zeros(1)).tolist() == [5_000]


CAPPED = """
import json, resource, sys, time
from misnash_pyomo.formats.nl_reader import read_nl
from misnash_pyomo import InputError
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 5,) * 2)
for path in sys.argv[1:]:
    try:
        read_nl(path)
    except InputError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory cap")
def test_each_limit_is_refused_within_a_gigabyte_and_a_few_seconds(tmp_path, monkeypatch):
    many, some = 10**12, nl_lines.MOST_ITEMS
    cases = [
        (one_row("v0", sizes=f"{many} 1 0 0 0"), "variables. The limit is"),
        (one_row("v0", sizes=f"1 {many} 0 0 0"), "rows. The limit is"),
        (one_row("v0", sizes=f"{some} {some} 0 0 0"), "too short to hold them"),
        (one_row("v0", entries=f"{many} 0"), "Jacobian entries. The limit is"),
        (one_row("v0", defined=f"0 {many} 0 0 0"), "defined variables. The limit is"),
        (one_row(f"o54|{many}|v0"), "arguments. The limit is"),
        (one_row("v0") + f"x{many}\n", "lines. The limit is"),
        (one_row("o16|" * (nl_lines.DEEPEST_NESTING + 1) + "v0"), "nesting is deeper"),
        ("g3 1 1 0\n", "line is longer"),
        ("g3 1 1 0\n", "bytes. The limit is"),
    ]
    paths = [tmp_path / f"{k}.nl" for k in range(len(cases))]
    for path, (text, _) in zip(paths, cases, strict=True):
        path.write_text(text)
    for path, excess in zip(paths[-2:], (0, 1), strict=True):
        with path.open("r+b") as file:
            file.truncate(nl_lines.MOST_BYTES + excess)  # A sparse file takes no room.
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    run = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, check=True)
    for message, (_, cause) in zip(run.stdout.splitlines(), cases, strict=True):
        assert cause in json.loads(message)


PIECES = st.sampled_from([
    "", "0", "1", "2", "3", "4", "5", "-1", "9" * 30, "1e308", "-inf", "inf", "nan", "²", "\x00",
    "C0", "J1", "V2", "V3", "O0", "G0", "S0", "F0", "L0", "r", "b", "k1", "x1", "o54", "o35", "o5",
    "o11", "o43", "v0", "v1", "v2", "n0", "n-1", "f0", "h1:a", "#", "\n", "5 1 1", "4 0",
]) | st.text(max_size=3)  # fmt: skip


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
@given(
    st.sampled_from([AMPL, JUMP, PROGRAM, one_row("o35|o22|v0|n1|o12|2|v0|n2|o16|v0")]),
    st.lists(st.tuples(st.randoms(use_true_random=True), PIECES), min_size=1, max_size=3),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, text, damages):
    rows = [line.split(" ") for line in text.split("\n")]
    for random, piece in damages:
        place = random.randrange(len(rows))
        match random.randrange(5):
            case 0:
                del rows[place]
            case 1:
                rows.insert(place, list(random.choice(rows)))
            case _:
                rows[place][random.randrange(len(rows[place]))] = piece
    try:
        problem = read(tmp_path_factory.getbasetemp(), "\n".join(map(" ".join, rows)))
    except mn.InputError as error:
        assert "model.nl" in str(error)
    else:
        assert len(problem.linearize(problem.start)[0]) == len(problem.row_names)
