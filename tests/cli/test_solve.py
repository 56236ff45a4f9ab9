import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from openpyxl import load_workbook
from pytest import approx

import misnash_pyomo as mn
from tests.cli.running import contents, misnash

NAMES = ["=A1", "[red]x[/]", "$x^$", "-1", "@b", "007", "+ :smile:", "_\x1b[2J"]


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def grid(root):
    return root / "models/river-grid"


@pytest.fixture
def towns(root):
    return root / "models/three-towns"


def test_a_duopoly_s_files_hold_its_closed_form(tmp_path):
    mn.write_market(mn.Market.from_arrays(100, 2, [[10], [40]], 99), tmp_path)
    printed = misnash("solve", tmp_path, "--out", tmp_path, "--json", "--solver", "builtin").stdout
    summary = strict_json(printed)
    assert summary == strict_json((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["solver"]) == ("solved", "builtin")
    assert summary["residual"] < 1e-8 and {"iterations", "seconds"} < set(summary)
    wanted = {
        "prices": {"node": ["node1"], "price": [50], "sales": [25]},
        "sales": {"firm": ["firm1", "firm2"], "node": ["node1"] * 2, "sales": [20, 5]},
        "generation": {
            "plant": ["plant1", "plant2"], "firm": ["firm1", "firm2"], "node": ["node1"] * 2,
            "generation": [20, 5],
        },
        "profits": {"firm": ["firm1", "firm2"], "profit": [800, 50]},
    }  # fmt: skip
    for name, columns in wanted.items():
        found = pd.read_csv(tmp_path / f"{name}.csv")
        pd.testing.assert_frame_equal(found, pd.DataFrame(columns), check_dtype=False, rtol=1e-9)
    assert (tmp_path / "equilibrium.png").read_bytes().startswith(b"\x89PNG")
    assert (
        misnash("solve", tmp_path).stderr == ""
    )  # The results are not taken for a market's files.


@pytest.mark.parametrize("name", ["rts-gmlc", "rts-gmlc-grid"])
def test_reference_prices(name, shared):
    wanted = pd.read_csv(shared / "reference/rts-gmlc-prices.csv", dtype={"node": str}).dropna()
    prices = strict_json(misnash("solve", shared / "markets" / name, "--json").stdout)["prices"]
    assert [prices[node] for node in wanted["node"]] == approx(wanted[name].tolist(), abs=1e-4)


def test_files_workbook_and_python_give_the_same_tables(grid, tmp_path):
    result = misnash("solve", grid, "--out", tmp_path, "--xlsx", "--market-power", "--json")
    summary, power = strict_json(result.stdout), mn.market_power(mn.read_market(grid))
    tables = power.equilibrium.tables() | power.tables()
    for name, table in tables.items():
        sheet = pd.read_excel(tmp_path / "results.xlsx", name)
        for found in pd.read_csv(tmp_path / f"{name}.csv"), sheet:
            pd.testing.assert_frame_equal(found, table, check_dtype=False)
    assert summary["prices"]["Dam"] is None
    assert summary["market_power"]["hhi"] == approx(power.hhi)
    paid = np.nansum(tables["prices"]["fee"] * tables["prices"]["sales"])
    earned = tables["generation"].merge(tables["prices"]).eval("fee * generation").sum()
    assert [summary["congestion_rent"], tables["flows"]["congestion_rent"].sum()] == approx(
        [paid - earned] * 2
    )


def test_a_workbook_alone_and_never_over_the_market(towns, tmp_path):
    source = tmp_path / "m.xlsx"
    mn.write_market(mn.read_market(towns), source)
    assert "replace the market" in misnash("solve", source, "--out", source, status=2).stderr
    misnash("solve", source, "--out", tmp_path / "r.xlsx")
    assert sorted(contents(tmp_path)) == ["m.xlsx", "r.xlsx"]
    assert load_workbook(tmp_path / "r.xlsx").sheetnames == [
        "prices",
        "sales",
        "generation",
        "profits",
        "summary",
    ]


def test_names_stay_text_everywhere(tmp_path, monkeypatch):
    drawn, draw = set(), Text.draw

    def spy(text, renderer):
        drawn.add(text._preprocess_math(text.get_text()))
        draw(text, renderer)

    monkeypatch.setattr(Text, "draw", spy)
    mn.write_market(replace(mn.random_market(8, 8), nodes=NAMES, firms=NAMES), tmp_path / "m")
    printed = misnash("solve", tmp_path / "m", "--out", tmp_path, "--xlsx").stdout
    assert all(name in printed for name in NAMES[:-1]) and "\x1b" not in printed
    assert {(name, False) for name in NAMES[:-1]} < drawn
    assert list(strict_json((tmp_path / "summary.json").read_text())["prices"]) == NAMES
    cells = pd.read_csv(tmp_path / "prices.csv", dtype=str)["node"]
    assert not cells.str.match("[=+@-]").any()
    assert cells.str.replace(r"^'(?='*[=+@-])", "", regex=True).tolist() == NAMES
    column = load_workbook(tmp_path / "results.xlsx")["prices"]["A"][1:-1]
    assert [(cell.value, cell.data_type) for cell in column] == [(name, "s") for name in NAMES[:-1]]


def test_a_large_market_prints_a_short_table(tmp_path):
    misnash("generate", tmp_path, "--firms", 30, "--nodes", 200)
    printed = misnash("solve", tmp_path, "--out", tmp_path / "out", "--market-power").stdout
    assert "The 10 of 200 nodes" in printed and "Solved by builtin" in printed
    assert len(printed.splitlines()) < 50


def test_an_earlier_result_does_not_linger_and_other_files_stay(grid, towns, tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    misnash("solve", grid, "--out", tmp_path, "--xlsx")
    misnash("solve", towns, "--out", tmp_path)
    assert set(contents(tmp_path)) == {
        "prices.csv", "sales.csv", "generation.csv", "profits.csv", "summary.json",
        "equilibrium.png", "equilibrium.npz", "notes.csv",
    }  # fmt: skip


def test_a_failed_solve_says_so_and_keeps_earlier_results(grid, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "prices.csv").write_text("earlier")
    market = mn.read_market(grid)
    market.minimum[0], market.lines.limit[:2] = (
        110,
        10,
    )  # The dam cannot send out what it must make.
    mn.write_market(market, tmp_path / "m")
    result = misnash("solve", tmp_path / "m", "--out", out, "--json", status=1)
    summary = strict_json(result.stdout)
    assert summary["status"] != "solved" and "prices" not in summary and summary["residual"] > 1e-8
    assert "Not solved" in result.stderr
    assert contents(out) == {"prices.csv": b"earlier"}


def test_time_limit(tmp_path):
    misnash("generate", tmp_path, "--firms", 20, "--nodes", 200)
    result = misnash("solve", tmp_path, "--time-limit", 1e-6, "--json", status=1)
    assert strict_json(result.stdout)["status"] == "time limit"


def test_an_nl_file_is_reported_by_name(towns, tmp_path):
    equilibrium = mn.solve(mn.read_market(towns))
    mn.export(equilibrium.market, tmp_path / "m.nl")
    names = (tmp_path / "m.col").read_text().splitlines()
    assert names[0] in misnash("solve", tmp_path / "m.nl", "--out", tmp_path).stdout
    values = pd.read_csv(tmp_path / "variables.csv", index_col="variable")["value"]
    assert values.filter(regex=r"^total_sales").tolist() == approx(equilibrium.sales.sum(axis=0))
    assert (
        "needs a market" in misnash("solve", tmp_path / "m.nl", "--market-power", status=2).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--xlsx"], "needs --out"),
        (["--solver", "biultin"], "builtin"),
        (["--option", "x"], "NAME=VALUE"),
        (["--solver", "builtin", "--option", "nonsense=1"], "nonsense"),
        (["--time-limit", "0"], "must be positive"),
        (["--out", __file__ + "/out"], "is a file, not a folder"),
    ],
)
def test_bad_usage(arguments, message, towns):
    result = misnash("solve", towns, *arguments, status=2)
    assert message in result.stderr and result.stdout == ""
