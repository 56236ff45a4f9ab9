"""The database of a live learner: its versions, its cost, and kills."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
DATA = Path(__file__).parent / "data"


def copied(name, folder):
    return mn.LiveLearner(shutil.copy(DATA / name, folder / "state"))


@pytest.mark.parametrize("unknown", ["slope", "both"])
def test_a_state_of_version_1_goes_on_to_the_plans_of_its_release(tmp_path, unknown):
    """The samples and their plans were written by version 0.1.0. They must never be made anew."""
    live = copied(f"live-{unknown}-version-1.json", tmp_path)
    then = json.loads((DATA / "live-plans-version-1.json").read_text())[unknown]
    np.testing.assert_allclose(live.learner().probing_cost, then["cost"], rtol=1e-9)
    for step, (sales, prices) in enumerate(zip(then["plans"], then["prices"], strict=True), 40):
        np.testing.assert_allclose(live.plan().sales, sales, rtol=0, atol=1e-8)
        assert live.observe(step, prices)
    old = json.loads((DATA / f"live-{unknown}-version-1.json").read_text())["body"]["periods"]
    assert not any(live.observe(step, old[step]["price"]) for step in (0, 39))
    with pytest.raises(mn.InputError, match="conflicts"):
        live.observe(39, [1, 1, 1])


def test_a_state_of_version_2_still_reads(tmp_path):
    """It was fed 52 and 58 at Ashford after its first hour, with sales of 60."""
    live = copied("live-version-2.state", tmp_path)
    np.testing.assert_allclose(live.learner().belief[0], 55 + 0.9 * 60)
    assert not live.observe("2031-02-01 01:00+01:00", {"Ashford": 52})
    assert live.observe("2031-02-01T02:00Z", {"Ashford": 50})
    assert live.step == 4


def version(live):
    with closing(sqlite3.connect(live.path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_version_2_becomes_version_3_when_it_is_fed_and_starts_its_record(tmp_path):
    live = copied("live-version-2.state", tmp_path)
    assert live.learner().planning == "paper" and not live.record().predictions.any()
    assert version(live) == 2
    live.observe("2031-02-01T02:00Z", {"Ashford": 50}, {"Ashford": 60})
    live.observe("2031-02-01T03:00Z", {"Ashford": 54}, {"Ashford": 60})
    assert version(live) == 3
    assert live.record().iloc[0].tolist() == pytest.approx(["all", 1, 54 - 160 / 3, 4])


def test_version_1_gets_its_whole_record(tmp_path):
    live = copied("live-slope-version-1.json", tmp_path)
    before = live.record().predictions[0]
    live.observe(live.step, [50, 50, 50])
    assert before > 90 and live.record().predictions[0] == before + 3 and version(live) == 3


def test_a_state_of_version_3_still_reads(tmp_path):
    """It forgets by its record, and saw 50, 60, 50, ... for 31 steps, with sales of 60."""
    live = copied("live-version-3.state", tmp_path)
    learner, record = live.learner(), live.record().iloc[0]
    assert (learner.planning, learner.forgetting) == ("belief", "auto")
    assert learner.belief[0] == pytest.approx(55 + 0.9 * 60, abs=0.3)
    assert (record.predictions, record.last_step_error) == (29, 10)


def test_a_command_reads_no_more_of_a_long_history(tmp_path, towns, monkeypatch):
    work, connect = [], sqlite3.connect

    def counting(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: work.append(1), 1)
        return connection

    def instructions(hours):
        live = mn.LiveLearner.start(tmp_path / str(hours), towns)
        times = pd.date_range("2031-01-01", periods=hours + 1, freq="h", tz="UTC")
        rows = pd.MultiIndex.from_product([times[:-1], towns.nodes], names=["step", "node"])
        live.observe_table(rows.to_frame(index=False).assign(price=50.0, sales=60.0))
        work.clear()
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counting)
            assert live.observe(times[-1], [50, 50, 50])
            assert live.plan().step == hours + 1
        return len(work)

    assert 0 < instructions(1_000) == instructions(20)


KILLED_AT_EACH_WRITE = """
import itertools, os, shutil, sqlite3, sys, warnings
import misnash_pyomo as mn

warnings.simplefilter("ignore")
sample, folder = sys.argv[1:]
mn.LiveLearner(shutil.copy(sample, f"{folder}/whole")).observe(3, [50, 51, 52])
for moment in itertools.count():
    live = mn.LiveLearner(shutil.copy(sample, f"{folder}/killed-{moment}"))
    if (child := os.fork()) == 0:
        passed, connect = itertools.count(), sqlite3.connect

        def tick(*_):
            if next(passed) == moment:
                os._exit(9)

        def connecting(*arguments, **options):
            connection = connect(*arguments, **options)
            connection.execute("PRAGMA cache_size = 1")  # So that a change reaches the file early.
            connection.set_trace_callback(lambda text: text[:3] in "DELINSREPCOM" and tick())
            return connection

        sqlite3.connect = connecting
        sys.addaudithook(lambda event, _: event in ("os.rename", "os.remove") and tick())
        live.observe(3, [50, 51, 52])
        os._exit(0)
    if os.waitpid(child, 0)[1] == 0:
        break
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.parametrize("sample", ["live-version-1.json", "live-version-2.state"])
def test_a_kill_at_any_write_loses_nothing(tmp_path, sample):
    subprocess.run(
        [sys.executable, "-c", KILLED_AT_EACH_WRITE, DATA / sample, tmp_path], check=True
    )
    whole = mn.LiveLearner(tmp_path / "whole").learner()
    killed = [path for path in tmp_path.iterdir() if path.name.removeprefix("killed-").isdigit()]
    assert len(killed) > 4
    for live in map(mn.LiveLearner, killed):
        step = live.step
        assert step in (3, 4) and live.observe(3, [50, 51, 52]) == (step == 3)
        np.testing.assert_allclose(live.learner().belief, whole.belief, rtol=1e-12)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 4", "newer version"),
        ("PRAGMA application_id = 0", "not a misnash state"),
        ("UPDATE documents SET body = replace(body, '0.9', '0.8')", "checksum"),
        ("UPDATE entries SET numbers = zeroblob(25)", "checksum"),
        ("DROP TABLE entries", "damaged"),
    ],
)
def test_a_database_that_is_damaged_or_not_ours_is_refused_and_kept(tmp_path, statement, cause):
    live = copied("live-version-2.state", tmp_path)
    with closing(sqlite3.connect(live.path)) as connection, connection:
        connection.execute(statement)
    before = live.path.read_bytes()
    with pytest.raises(mn.InputError, match=cause):
        live.observe("2031-02-01 03:00+01:00", {"Ashford": 52})
    assert live.path.read_bytes() == before


def test_a_database_that_was_cut_short_is_refused(tmp_path):
    whole, path = (DATA / "live-version-2.state").read_bytes(), tmp_path / "state"
    for length in 20, 4096, len(whole) - 4096:
        path.write_bytes(whole[:length])
        with pytest.raises(mn.InputError, match="damaged"):
            mn.LiveLearner(path).plan()


def test_a_refused_feed_leaves_a_database_as_it_was(tmp_path):
    live = copied("live-version-2.state", tmp_path)
    with pytest.raises(mn.InputError, match="too large"):
        live.observe(3, {"Ashford": 1e300})
    assert live.path.read_bytes() == (DATA / "live-version-2.state").read_bytes()
