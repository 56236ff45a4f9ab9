"""`misnash compare`, here and on a real Dask cluster."""

import json
import os

import pandas as pd
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.analysis.test_compare import equal_firms
from tests.cli.running import contents, misnash
from tests.learning.test_cluster import cluster, distributed  # noqa: F401


@pytest.fixture
def three(tmp_path):
    mn.write_market(equal_firms(3), tmp_path / "three")
    return tmp_path / "three"


def test_a_merger_beside_another_market(three, tmp_path):
    mn.write_market(equal_firms(5), tmp_path / "five.xlsx")
    out = tmp_path / "out"
    command = ["compare", three, tmp_path / "five.xlsx", "--merge", "A", "--merge", "B"]
    printed = misnash(*command, "--out", out, "--workers", 1).stdout
    assert "A + B" in printed and "3 cases in" in printed
    prices = pd.read_csv(out / "cases.csv", index_col="case")["average_price"]
    assert prices.to_dict() == approx({"base": 32.5, "five": 25, "merger": 40})
    assert (out / "comparison.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads(misnash(*command, "--out", out, "--xlsx", "--json").stdout)
    assert (summary["reused"], summary["cases"][2]["hhi"]) == (3, approx(5_000))
    assert len(pd.read_excel(out / "results.xlsx", "case_firms")) == 3 + 5 + 2


def test_each_case_keeps_its_tables_and_can_be_explained(three, tmp_path):
    out = tmp_path / "out"
    command = ["compare", three, "--out", out, "--json", "--merge", "A", "--merge", "B"]
    misnash(*command, "--divest", "b")
    summary = json.loads(misnash(*command, "--divest", "b", "--keep-tables").stdout)
    folder = out / summary["tables"]["merger"]
    assert pd.read_csv(folder / "prices.csv")["price"].tolist() == approx([40])
    assert pd.read_csv(folder / "withheld.csv")["firm"].tolist() == ["A + B", "A + B", "C"]
    why = json.loads(misnash("explain", folder, "--json").stdout)
    assert (why["price"], why["competitive_price"]) == approx((40, 10))

    (folder / "notes.txt").write_text("mine")
    assert json.loads(misnash(*command, "--keep-tables").stdout)["reused"] == 2
    assert sorted(path.name for path in (out / "tables").iterdir()) == ["base", "merger"]
    misnash(*command)
    assert [path.name for path in (out / "tables").rglob("*")] == ["merger", "notes.txt"]


def test_stakes_have_their_right_values(three):
    stakes = ["--stake", "A", "B", "25%", "--stake", "B", "C", "0.4"]
    base, held = json.loads(misnash("compare", three, *stakes, "--json").stdout)["cases"]
    assert (base["mhhi"], held["mhhi"]) == approx((10_000 / 3, 4_255.32))
    assert held["average_price"] == approx(10 + 90 / (1 + 1 + 0.6 + 0.75))


def test_a_range_ends_at_its_last_value(three):
    result = misnash("compare", three, "--sweep", "conduct=0.1:0.3:0.1,1", "--workers", 1, "--json")
    assert [case["value"] for case in json.loads(result.stdout)["cases"]] == [
        None,
        0.1,
        0.2,
        0.3,
        1,
    ]


def test_an_unsolved_case_sets_the_status_and_the_rest_is_written(root, tmp_path):
    market = mn.read_market(root / "models/river-grid")
    mn.write_market(market.with_columns({("lines", "limit"): 1}), tmp_path / "m")
    command = ["compare", tmp_path / "m", "--sweep", f"plants.minimum.{market.plants[0]}=1,50"]
    result = misnash(*command, "--workers", 1, "--out", tmp_path / "r.xlsx", status=1)
    assert "1 of 3 cases" in result.stderr and "must make 50" in result.stderr
    assert pd.read_excel(tmp_path / "r.xlsx")["status"].tolist() == ["solved"] * 2 + ["not solved"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sweep", "conduct"], "INPUT=VALUE"),
        (["--sweep", "conduct=0:1"], "no such range"),
        (["--sweep", "conduct=0:1:0"], "no such range"),
        (["--sweep", "conduct=1:0:0.5"], "no such range"),
        (["--sweep", "conduct=0:1:1e-9"], "no such range"),
        (["--sweep", "conduct=0", "--sweep", "conduct=1"], "swept twice"),
        (["--sweep", "conduct=0"] * 3, "one input or two"),
        (["--stake", "A", "B", "--json"], "HOLDER FIRM SHARE"),
        (["--divest", "a", "--keep-tables"], "needs --out"),
        (["--divest", "a", "--report", "report.pdf"], "must end in .html"),
        (["--divest", "a", "--from", "monday"], "no periods"),
    ],
)
def test_bad_usage(arguments, message, three):
    before = contents(three)
    result = misnash("compare", three, *arguments, status=2)
    assert message in result.stderr and result.stdout == "" and contents(three) == before


def test_a_sweep_outlives_a_worker_of_a_real_cluster(cluster, root):  # noqa: F811
    market = mn.read_market(root / "models/river-grid")
    study = {"sweep": {"plants.cost": [f"{80 + 2 * k}%" for k in range(20)]}, "solver": "builtin"}
    workers, ended = {worker.pid: worker for worker in cluster.add_workers(2)}, []
    with distributed.Client(cluster.address, set_as_default=False) as client:
        pids = client.run(os.getpid)

        def end_a_busy_worker(done, _):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if done >= 3 and busy and not ended:
                ended.append(workers[pids[busy[0]]])
                ended[0].kill()

        there = mn.compare(market, scheduler=cluster.address, progress=end_a_busy_worker, **study)
    assert ended and [worker.poll() for worker in workers.values()].count(None) == 1
    for name, table in mn.compare(market, workers=1, **study).tables().items():
        pd.testing.assert_frame_equal(there.tables()[name], table, check_exact=True)
    assert len(there.tables()["cases"]) == 21
