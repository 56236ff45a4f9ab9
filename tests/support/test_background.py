"""Compiling in the background."""

import os
from functools import partial

from misnash_pyomo.support import background, jit


def never_called():
    pass


def test_loops_are_left_to_one_other_process_where_that_is_allowed(tmp_path, monkeypatch):
    monkeypatch.delenv("MISNASH_COMPILE", raising=False)
    loop = jit.jit(never_called)
    assert not background.compiles(loop)
    with background.allowed(partial(os.mkdir, tmp_path / "rehearsed")):
        assert background.compiles(loop)
        process = background._offers[-1].process
        assert background.compiles(loop) and background._offers[-1].process is process
        monkeypatch.setenv("MISNASH_COMPILE", "always")
        assert not background.compiles(loop)
    assert process.wait(60) == 0 and (tmp_path / "rehearsed").is_dir()
