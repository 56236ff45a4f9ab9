import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.learning.simulation.checkpoint import resumed_options
from misnash_pyomo.learning.storage.state import locked
from misnash_pyomo.learning.storage.stored_market import market_digest
from misnash_pyomo.solvers.registry import survey
from tests.learning.stored import layout
from tests.markets import varied_market

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")


@pytest.fixture(autouse=True)
def _ctrl_c_interrupts():
    """A process that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt_at(step):
    return lambda now: signal.raise_signal(signal.SIGINT) if now == step else None


@pytest.mark.parametrize(
    "options",
    [
        {"unknown": "intercept", "jump": (30, 0.2), "forgetting": 0.9},
        {"unknown": "slope", "noise": lambda random, shape: random.laplace(0, 0.05, shape)},
        {"unknown": "both", "noise": 0.1, "autocorrelation": 0.8, "correlation": 0.5},
        {"unknown": "intercept", "private_noise": True},
        {"unknown": "intercept", "precision": 0.09},
        {"unknown": "slope", "solver": "path"},
    ],
)
def test_an_interrupted_run_ends_exactly_as_an_unbroken_one(tmp_path, options):
    options = {"steps": 75, "solver": "builtin", **options}
    if not survey()[options["solver"]].installed:
        pytest.skip("PATH is not installed")
    market, state = varied_market(2, lines=True, curved=True, firms=3), tmp_path / "state.json"
    for step in (0, 29, 31):
        with pytest.raises(KeyboardInterrupt):
            mn.learn(market, state=state, resume=True, progress=interrupt_at(step), **options)
    whole, played = mn.learn(market, **options), []
    for _ in range(2):  # The second finds the run finished.
        run = mn.learn(market, state=state, resume=True, progress=played.append, **options)
        assert played == list(range(32, whole.steps + 1))
        assert run.rows == whole.rows
        for name, table in whole.tables().items():
            assert run.tables()[name].equals(table), name


def test_a_finished_run_can_be_made_longer(tmp_path, towns):
    mn.learn(towns, steps=37, state=tmp_path / "s.json", solver="builtin")
    run = mn.learn(towns, steps=90, state=tmp_path / "s.json", resume=True, solver="builtin")
    whole = mn.learn(towns, steps=90, solver="builtin")
    assert run.rows == whole.rows
    np.testing.assert_array_equal(run.traces, whole.traces)


@pytest.mark.parametrize("name", ["slope", "both"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_state_of_each_version_still_resumes(tmp_path, name, version):
    """These were stopped at step 5 of 12. They must never be written anew."""
    sample = Path(__file__).parent / "data" / f"simulation-{name}-version-{version}.json"
    market = mn.Market.from_arrays([100, 80], [1, 0.5], [[10, 30], [25, 15]], 40)
    state, played = Path(shutil.copy(sample, tmp_path)), []
    options = resumed_options(state, market, {})
    run = mn.learn(market, state=state, resume=True, progress=played.append, **options)
    assert played == list(range(6, 13))
    np.testing.assert_allclose(run.history, mn.learn(market, **options).history, rtol=1e-7)
    newest = sample.with_name(f"simulation-{name}-version-3.json")
    assert layout(json.loads(state.read_text())) == layout(json.loads(newest.read_text()))


def test_a_market_keeps_the_digest_by_which_released_states_know_it(root):
    for name, digest in ("power-day", "2e40f36b523227bb"), ("gas-seasons", "d5b988eb0c652207"):
        assert market_digest(mn.read_market(root / "models" / name)).startswith(digest)


def test_a_state_of_another_run_is_refused_and_kept(tmp_path, towns):
    state = tmp_path / "s.json"
    mn.learn(towns, steps=20, state=state)
    before = state.read_bytes()
    for options, cause in [
        ({"market": towns.with_demand(slope=1)}, "another market"),
        ({"seed": 1}, "seed 0, not 1"),
        ({"bounds": (1, 500)}, "other bounds"),
        ({"steps": 5}, "past the 5"),
    ]:
        with pytest.raises(mn.InputError, match=cause):
            mn.learn(**{"market": towns, "state": state, "resume": True, **options})
    with locked(state, 0), pytest.raises(mn.InputError, match="in use"):
        mn.learn(towns, state=state)
    assert state.read_bytes() == before
