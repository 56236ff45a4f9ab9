"""Files as people save them give the clean file's market."""

import re
import zipfile

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.tables.reader import read_table
from misnash_pyomo.tables.schema import Column, Schema
from tests.market.market_samples import (
    CLEAN,
    NODES,
    PLANTS,
    assert_same_market,
    cells,
    save_folder,
    save_workbook,
)

pytestmark = pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")

NAME_COLUMNS = {"node", "plant", "firm", "line", "from", "to"}
UNITS = {"capacity": " (MW)", "cost": " [$/MWh]", "limit": "_MW", "reactance": " (p.u.)"}
SYMBOLS = {"intercept": "a", "slope": "b", "exponent": "sigma", "cost": "c", "capacity": "cap"}


def restyled(text, heading=str, number=str, name=str):
    header, *rows = cells(text)
    styles = [name if column in NAME_COLUMNS else number for column in header]
    body = [[style(c) if c else c for style, c in zip(styles, row, strict=True)] for row in rows]
    return [list(map(heading, header)), *body]


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def grouped(thousands, decimal):
    marks = str.maketrans(",.", thousands + decimal)
    return lambda cell: f"{float(cell):,}".removesuffix(".0").translate(marks)


FORMS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-be"),
    "Excel's Unicode text": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": lambda t: t.replace(",", ";"),
    "declared separator": lambda t: "sep=;\n" + t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: joined(
        restyled(t, number=lambda c: f'"{c.replace(".", ",")}"')
    ),
    "thousands by commas": lambda t: joined(
        restyled(t, number=lambda c: f'"{grouped(",", ".")(c)}"')
    ),
    "thousands by points": lambda t: joined(restyled(t, number=grouped(".", ",")), ";"),
    "thousands by spaces": lambda t: joined(restyled(t, number=grouped("\u202f", ",")), ";"),
    "thousands by apostrophes": lambda t: joined(restyled(t, number=grouped("’", ".")), ";"),
    "typographic minus": lambda t: t.replace("-", "−"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "CRCRLF": lambda t: t.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "capitals": lambda t: joined(restyled(t, heading=str.upper)),
    "units": lambda t: joined(restyled(t, heading=lambda h: h.title() + UNITS.get(h, ""))),
    "the paper's symbols": lambda t: joined(restyled(t, heading=lambda h: SYMBOLS.get(h, h))),
    "title": lambda t: "Study 4; node, cost and line data\n\n" + t,
    "row of units": lambda t: t.replace("capacity\n", "capacity\n,,,$/MWh,MW\n"),
    "empty rows": lambda t: "\n" + t.replace("\n", "\n,,\n \n"),
    "empty columns": lambda t: joined([["", r[0], "", *r[1:], ""] for r in cells(t)]),
    "stray spaces": lambda t: joined(cells(t), " \u00a0, "),
    "all quoted": lambda t: joined([[f'"{c}"' for c in row] for row in cells(t)], ", "),
    "decomposed accents": lambda t: t.replace("ü", "u\u0308", 1),
}


@pytest.fixture
def clean(tmp_path):
    return mn.read_market(save_folder(tmp_path / "clean"))


def test_the_clean_market_is_what_its_files_say(clean):
    assert list(clean.nodes) == ["101", "Zürich", "NA"]
    assert list(clean.plants) == ["007", "Mill", "Peak"]
    np.testing.assert_array_equal(clean.intercept, [1200.5, 95, np.nan])
    np.testing.assert_array_equal(clean.exponent, [1, 1.5, 1])
    assert clean.capacity.tolist() == [1500, 45.5, 1234567]
    assert (clean.plant_firm.tolist(), clean.conduct.tolist()) == ([0, 0, 1], [1, 0.5])
    assert clean.lines.limit.tolist() == [2500.5, np.inf]


@pytest.mark.parametrize("form", FORMS)
def test_form(form, clean, tmp_path):
    tables = {name: FORMS[form](text) for name, text in CLEAN.items()}
    assert_same_market(mn.read_market(save_folder(tmp_path / "saved", **tables)), clean)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["Zürich", "Müller", "Énergie"]),
        ("cp1250", ["Łódź Północ", "Elektrownia Bełchatów", "Śląska Spółka"]),
        ("cp1251", ["Москва", "Мосэнерго", "Северная станция"]),
    ],
)
def test_a_code_page_is_read_and_named(page, names, tmp_path):
    renamed = dict(zip(["Zürich", "Müller", "Énergie"], names, strict=True))
    texts = {k: re.sub("|".join(renamed), lambda m: renamed[m[0]], t) for k, t in CLEAN.items()}
    folder = save_folder(tmp_path / "saved", **{k: t.encode(page) for k, t in texts.items()})
    with pytest.warns(mn.MisnashWarning, match=page):
        market = mn.read_market(folder)
    assert_same_market(market, mn.read_market(save_folder(tmp_path / "clean", **texts)))


def test_file_names_in_any_case(clean, tmp_path):
    folder = save_folder(tmp_path / "saved")
    for old, new in (
        ("nodes", "Nodes .CSV"),
        ("plants", "PLANTS (MW).txt"),
        ("lines", "lines.csv.csv"),
    ):
        (folder / f"{old}.csv").rename(folder / new)
    for other in "._firms.csv", "firms (1).csv", "firms.txt", "prices.csv":
        (folder / other).write_text("no table")
    with pytest.warns(mn.MisnashWarning, match=r"'firms \(1\).csv', 'firms.txt' are ignored: only"):
        assert_same_market(mn.read_market(folder), clean)


def test_a_node_number_that_became_a_float_is_found(clean, tmp_path):
    folder = save_folder(tmp_path / "saved", plants=PLANTS.replace(",101,", ",101.0,"))
    assert_same_market(mn.read_market(folder), clean)


def test_names_that_differ_only_as_text_stay_apart(tmp_path):
    nodes = "node,a,b\n1,9,1\n1.0,9,1\n01,9,1\n"
    plants = "firm,node,c,cap\nF,1.0,1,1\nF,01,1,1\nF,1,1,1\n"
    market = mn.read_market(
        save_folder(tmp_path, nodes=nodes, plants=plants, lines=None, firms=None)
    )
    assert market.plant_node.tolist() == [1, 2, 0]


@pytest.mark.parametrize("number", [float, str, grouped(".", ",")])
def test_workbook(number, clean, tmp_path):
    def name(cell):
        return 101.0 if cell == "101" else cell

    sheets = {
        f"{sheet.title()} ": [
            ["A title"],
            [],
            *([None, *row] for row in restyled(t, str, number, name)),
        ]
        for sheet, t in CLEAN.items()
    }
    sheets["Nodes "].append([None] * 8 + ["a note beside the table"])
    assert_same_market(mn.read_market(save_workbook(tmp_path / "m.XLSX", sheets)), clean)


def test_node_numbers_as_text_with_decimals(tmp_path):
    sheets = {
        "nodes": [["node", "a", "b"], ["101.0", 9, 1], ["102.0", 9, 1]],
        "plants": [["firm", "node", "c", "cap"], ["F", 102, 1, 1], ["F", "101.0", 1, 1]],
    }
    market = mn.read_market(save_workbook(tmp_path / "m.xlsx", sheets))
    assert (list(market.nodes), market.plant_node.tolist()) == (["101", "102"], [1, 0])


def test_a_formula_gives_its_stored_value_and_is_a_fault_without_one(clean, tmp_path):
    sheets = {name: cells(text) for name, text in CLEAN.items()}
    sheets["lines"][1][4] = "=5001/2"
    path = save_workbook(tmp_path / "m.xlsx", sheets)
    with (
        pytest.warns(mn.MisnashWarning, match="E2"),
        pytest.raises(mn.InputError, match=r"sheet lines, row 2, column limit: .* formula"),
    ):
        mn.read_market(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>2500.5</v>", old.read(name)))
    assert_same_market(mn.read_market(tmp_path / "saved.xlsx"), clean)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("$1,200.50", 1200.5), ("30 €", 30), ("(4.5)", -4.5), ("50%", 0.5), ("1,23,456", 123456),
     ("1,5E+2", 150), (".5", 0.5), ("+7.", 7), ("１２．５", 12.5), ("-$3", -3)],
)  # fmt: skip
def test_a_formatted_number(cell, value, tmp_path):
    plants = f"firm;node;cost;capacity\nÉnergie;101;{cell};5\n"
    assert mn.read_market(save_folder(tmp_path, plants=plants)).cost.tolist() == [value]


def test_a_quoted_name_may_hold_separators_and_lines(tmp_path):
    nodes = NODES + '"Port, ""old""\nside",5,1,1\n'
    assert mn.read_market(save_folder(tmp_path, nodes=nodes)).nodes[-1] == 'Port, "old"\nside'


@pytest.mark.parametrize("mark", ["NA", "nan", "#N/A", " n/a", "NULL"])
def test_a_column_with_gaps_takes_marks_for_a_missing_value(mark, tmp_path):
    schema = Schema("t", (Column("node", "name"), Column("price", "number", empty=-1, gaps=True)))
    (tmp_path / "t.csv").write_text(f"node,price\nNA,{mark}\nB,2.5\n")
    table = read_table(tmp_path / "t.csv", schema)
    assert (table.numbers["price"].tolist(), table.faults) == ([-1, 2.5], [])
    assert table.names["node"].tolist() == ["NA", "B"]
