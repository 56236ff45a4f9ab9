"""The command line's frame, and the commands that write markets."""

import os
import sys
from pathlib import Path

import pytest

import misnash_pyomo as mn
from misnash_pyomo.cli.console import progress
from tests.cli.running import contents, misnash, misnash_process
from tests.importers.test_matpower import CASE
from tests.market.market_samples import assert_same_market

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and pipes")
LIST_IMPORTS = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"


def test_version_and_usage():
    assert misnash("--version").stdout == f"misnash {mn.__version__}\n"
    assert "solve" in misnash("slove", status=2).stderr


def test_help_imports_nothing_heavy():
    result = misnash_process("--help", before=LIST_IMPORTS)
    assert all(name in result.stdout for name in ("solve", "learn", "export", "import", "live"))
    assert not {"numpy", "pyomo", "rich"} & set(result.stderr.split())


def test_a_small_solve_imports_only_what_it_needs(root):
    result = misnash_process("solve", root / "models/three-towns", before=LIST_IMPORTS, timeout=600)
    assert "Solved by" in result.stdout
    assert not {"pandas", "matplotlib", "openpyxl", "pyomo.environ"} & set(result.stderr.split())


def test_generate_replaces_a_market_only_on_request(tmp_path):
    size = ["--firms", 2, "--nodes", 3]
    misnash("generate", tmp_path, *size, "--seed", 7)
    assert "--force" in misnash("generate", tmp_path, *size, status=2).stderr
    assert_same_market(mn.read_market(tmp_path), mn.random_market(2, 3, seed=7))
    misnash("generate", tmp_path, *size, "--force")
    assert_same_market(mn.read_market(tmp_path), mn.random_market(2, 3))


def test_import_prints_its_defaults_and_changes(tmp_path):
    (tmp_path / "case.m").write_text(CASE)
    result = misnash("import", tmp_path / "case.m", tmp_path / "m", "--price", 45)
    assert "Reference price: 45\nElasticity: 0.3 (the default" in result.stdout
    assert "3 firms of nearly equal capacity (the default" in result.stdout
    assert result.stderr.startswith("Warning:") and "phase shifts, set to 0: 1" in result.stderr
    with pytest.warns(mn.MisnashWarning):
        wanted = mn.import_matpower(tmp_path / "case.m", price=45)
    assert_same_market(mn.read_market(tmp_path / "m"), wanted)


def test_ctrl_c(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("misnash_pyomo.markets.generate.random_market", interrupted)
    result = misnash("generate", tmp_path, "--firms", 1, "--nodes", 1, status=130)
    assert result.stderr == "Interrupted.\n"


def test_progress_shows_on_a_terminal_only(capsys, monkeypatch):
    for is_terminal in False, True:
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        with progress("[red]Solving", 10) as update:
            update(3, "residual 1e-3")
        out, err = capsys.readouterr()
        assert (out, "[red]Solving" in err, "residual 1e-3" in err) == (
            "",
            is_terminal,
            is_terminal,
        )


@posix_only
@pytest.mark.parametrize("name", ["m", "m.xlsx"])
def test_a_disk_that_fills_leaves_the_earlier_market_whole(name, tmp_path):
    mn.write_market(mn.random_market(2, 2), tmp_path / name)
    folder = tmp_path / name if name == "m" else tmp_path
    before = contents(folder)
    fill = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    arguments = ["generate", tmp_path / name, "--firms", 20, "--nodes", 100, "--force"]
    result = misnash_process(*arguments, before=fill, PYTHONDONTWRITEBYTECODE="1")
    assert result.returncode == 2 and "Cannot write" in result.stderr
    assert contents(folder) == before


def test_a_disk_that_fills_leaves_the_earlier_results_whole(root, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    misnash("solve", root / "models/river-grid", "--out", tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "write_text", full)  # The summary, which comes last.
    result = misnash(
        "solve", root / "models/fringe", "--out", tmp_path, "--solver", "builtin", status=2
    )
    assert "summary.json: No space left" in result.stderr
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name != "posix" or os.getuid() == 0, reason="root may write anywhere")
def test_a_folder_that_cannot_be_written(root, tmp_path):
    (tmp_path / "out").mkdir(mode=0o500)
    result = misnash("solve", root / "models/fringe", "--out", tmp_path / "out", status=2)
    assert "permission" in result.stderr


@posix_only
@pytest.mark.parametrize("argument", ["--version", "--help"])
def test_a_closed_pipe(argument):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        result = misnash_process(argument, stdout=pipe)
    assert result.returncode == 2 and "pipe" in result.stderr


def test_a_name_that_the_terminal_cannot_show(tmp_path):
    arguments = ["generate", tmp_path / "東", "--firms", 1, "--nodes", 1]
    assert "\\u6771" in misnash_process(*arguments, PYTHONIOENCODING="ascii").stdout
