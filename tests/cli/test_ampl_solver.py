"""`misnash-ampl`, called as AMPL, JuMP and Pyomo call a solver."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.cli.ampl_options import VARIABLES, read_options
from misnash_pyomo.cli.ampl_solver import run
from misnash_pyomo.solvers.ampl.sol_file import parse_sol
from tests import published
from tests.formats.conftest import pathampl  # noqa: F401
from tests.formats.nl_samples import AMPL, JUMP, PROGRAM, as_binary, lines, one_row

# 0 ≤ x ⟂ 2 − x has the solutions 0 and 2. The second row asks for x ≥ 1.
SIDE_INEQUALITY = lines("""g3 1 1 0| 1 2 0 0 0| 0 0 1 0 0 0| 0 0| 0 0 0| 0 0 0 1| 0 0 0 0 0| 2 0
| 0 0| 0 0 0 0 0|C0|n2|C1|n0|r|5 1 1|2 1|b|2 0|k0|J0 1|0 -1|J1 1|0 1""")
SLOW = one_row("o1|o44|v0|n5") + "x1\n0 30\n"


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Solves a file's content, and returns its `.sol` file."""
    for variable in VARIABLES:
        monkeypatch.delenv(variable, raising=False)

    def call(content, *options):
        path = tmp_path / "model.nl"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert run([str(tmp_path / "model"), "-AMPL", *options]) == 0
        size = int(path.read_bytes().split(b"\n")[1].split()[0])
        return parse_sol(path.with_suffix(".sol").read_text(), size)

    return call


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (AMPL, [0, math.sqrt(11)]),
        (as_binary(AMPL), [0, math.sqrt(11)]),
        (AMPL.replace("x1\n1 3", "x1\n1 -3").replace("n-6", "n7"), [0, -math.sqrt(11)]),
        (AMPL.replace("g3 0 1 0", "g3 0 3 0 1e-9"), [0, math.sqrt(11)]),
        (JUMP, [2, 1.5]),
        (PROGRAM, [3, 0, 4.5]),
        (SIDE_INEQUALITY, [2]),
    ],
    ids=["text", "binary", "start", "tolerance in the header", "jump", "objective", "inequality"],
)
def test_solutions(content, values, solve):
    sol = solve(content)
    assert sol.code == 0 and "Solution found" in sol.message
    assert sol.values == pytest.approx(values, abs=1e-6)


def test_a_problem_that_is_not_square_is_solved_with_a_warning(solve):
    with pytest.warns(mn.MisnashWarning, match="not square"):
        sol = solve(JUMP.replace("5 0 2", "3"))
    x, y = sol.values
    assert sol.code == 0 and np.clip(x - (math.exp(x) + y - 20), -1, 2) == pytest.approx(x)


@pytest.mark.parametrize(
    ("content", "options", "codes"),
    [
        (SLOW, ["major_iteration_limit=1"], [400]),
        (SLOW, ["time_limit=0"], [402]),
        (one_row("o1|n-1|o5|v0|n2"), [], [201, 510]),
        (one_row("o43|o1|n-1|v0"), [], [503]),
        (SIDE_INEQUALITY.replace("2 1\n", "2 3\n"), [], [201, 510]),
        (PROGRAM.replace("1 3.25", "1 2.25"), [], [201, 510]),
    ],
    ids=["iterations", "time", "no solution", "undefined", "inequality", "infeasible"],
)
def test_a_failure_has_its_code(content, options, codes, solve):
    sol = solve(content, *options)
    assert sol.code in codes and "No solution" in sol.message


def test_options_come_from_the_environment_a_file_and_the_arguments(tmp_path):
    (file := tmp_path / "my path.opt").write_text("* for PATH\nmaj_ite_lim 7\nnms no\n")
    environment = {"path_options": "time_limit 5 con_tol = 1d-7 version output=no"}
    arguments = [f"optfile={file}", "time_limit=9", "crash_method=none", "logfile='a b'"]
    with pytest.warns(mn.MisnashWarning, match="no effect here: nms, crash_method"):
        options = read_options(arguments, environment)
    assert (options.time_limit, options.convergence_tolerance) == (9, 1e-7)
    assert (options.settings().iteration_limit, options.output, options.version) == (7, False, True)
    assert options.logfile.name == "a b"


@pytest.mark.parametrize(
    "name", ["outlev", "opttol", "loglevel", "verbose", "outputlevel", "constr_tol", "wan_t"]
)
def test_another_solvers_option_is_not_taken_for_one_that_begins_alike(name):
    with pytest.warns(mn.MisnashWarning, match=f"no effect here: {name}"):
        assert read_options([f"{name}=2"], {}) == read_options([], {})


def test_an_option_may_be_shortened_or_plural(tmp_path):
    (file := tmp_path / "path.opt").write_text("Major_Iterations_Limit 7\n")
    options = read_options([f"opt={file}", "conv_toler=0.5", "out=no"], {})
    assert (options.major_iteration_limit, options.convergence_tolerance) == (7, 0.5)
    assert not options.output


def test_the_log_is_printed_saved_or_dropped(solve, capsys, tmp_path):
    printed = []
    for options in [], ["output=no"], [f"logfile={tmp_path / 'log'}"]:
        solve(SLOW, *options)
        printed.append(len(capsys.readouterr().out.splitlines()))
    assert printed[0] > printed[1] == printed[2] == 2
    assert len((tmp_path / "log").read_text().splitlines()) == printed[0] - 2


@pytest.mark.parametrize(
    ("arguments", "status", "said", "writes"),
    [
        (["-v"], 0, f"misnash-ampl {mn.__version__}", False),
        (["-="], 0, "time_limit", False),
        (["model.nl"], 0, "Solution found", False),
        (["-s", "model"], 0, "Solution found", True),
        (["model", "wantsol=7"], 0, "dual", True),
        (["model", "time_limit=0"], 1, "time limit", False),
        ([], 2, "usage", False),
        (["model", "-x"], 2, "no flag -x", False),
        (["absent", "-AMPL"], 2, "absent.nl: there is no such file", False),
        (["model", "-AMPL", "time_limit=soon"], 2, "takes a number", False),
        (["model", "-AMPL", "time_limit"], 2, "takes a number", False),
        (["model", "-AMPL", "output=loud"], 2, "yes or no", False),
        (["model", "-AMPL", "optfile=absent"], 2, "Cannot read the option file", False),
    ],
)
def test_the_command_line(arguments, status, said, writes, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.nl").write_text(PROGRAM)
    assert run(arguments) == status
    assert said in "".join(capsys.readouterr())
    assert (tmp_path / "model.sol").exists() == writes


# Where there are several solutions, each solver's is held against the published ones.
NOT_UNIQUE = ("kojima_shindo", "transmcp_fixed_demand")


@pytest.mark.parametrize("name", [*published.PUBLISHED, "munson1.nl"])
def test_sol_files_agree_with_pathampls(name, shared, pathampl, solve, tmp_path):  # noqa: F811
    path = tmp_path / "theirs.nl"
    if entry := published.entries(shared).get(name):
        # PATH fails on Billups's problem from the published start near 0.
        model = published.PUBLISHED[name](entry, [3.0] if name == "billups" else None)
        mn.export(model, path)
    else:
        path.write_bytes((shared / "data" / "mcplib-nl" / name).read_bytes())
    command = [pathampl, path, "-AMPL", "convergence_tolerance=1e-10"]
    subprocess.run(command, check=True, capture_output=True)
    ours = solve(path.read_text())
    texts = [(tmp_path / f"{stem}.sol").read_text() for stem in ("model", "theirs")]
    theirs = parse_sol(texts[1], len(ours.values))
    assert ours.code == theirs.code == 0
    assert len({tuple(text.split("Options")[1].split()[:8]) for text in texts}) == 1
    if name not in NOT_UNIQUE:
        assert ours.values == pytest.approx(theirs.values, rel=1e-6, abs=1e-6)
        return
    for sol in ours, theirs:
        for label, value in zip(
            path.with_suffix(".col").read_text().splitlines(), sol.values, strict=True
        ):
            model.find_component(label).value = value
        published.check(entry, model)


STOCK_PYOMO = """
import json, sys
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

solver = pyo.SolverFactory("path", executable=sys.argv[1])
m = pyo.ConcreteModel()
m.q = pyo.Var([1, 2], within=pyo.NonNegativeReals)
m.best = Complementarity([1, 2], rule=lambda m, f: complements(
    m.q[f] >= 0, 3 * f - 2 + m.q[f] >= 13 - m.q[1] - m.q[2]))
pyo.assert_optimal_termination(solver.solve(m, options={"output": "no", "nms": "no"}))

n = pyo.ConcreteModel()
n.x, n.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
n.cost, n.least = pyo.Objective(expr=n.x**2), pyo.Constraint(expr=n.x >= 3)
pyo.assert_optimal_termination(solver.solve(n))
assert "misnash_pyomo" not in sys.modules
print(json.dumps([m.q[1].value, m.q[2].value, n.x.value, n.dual[n.least]]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="starts the solver through a script")
def test_stock_pyomo_takes_it_for_path(root, tmp_path):
    script = tmp_path / "misnash-ampl"
    script.write_text(
        f"#!{sys.executable}\nimport sys\nsys.path.insert(0, {str(root)!r})\n"
        "from misnash_pyomo.cli.ampl_solver import main\nmain()\n"
    )
    script.chmod(0o755)
    done = subprocess.run([sys.executable, "-c", STOCK_PYOMO, script], capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == pytest.approx([5, 2, 3, 6])
