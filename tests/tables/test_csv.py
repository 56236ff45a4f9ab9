"""The CSV parser, against Python's own, and its compiled loops."""

import csv
import io
import random
import warnings
from unittest import mock

import numpy as np
import pytest

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables import csv_grid, reader
from misnash_pyomo.tables.schema import Column, Schema

VALUE = Column("value", "number", empty=np.nan, gaps=True)
SCHEMA = Schema("t", (Column("name", "name"), VALUE))


@pytest.mark.parametrize(("separator", "mark", "end"), [(",", ".", "\n"), (";", ",", "\r\n")])
@mock.patch.object(csv_grid, "SMALLEST_COMPILED", 0)
def test_numbers_are_read_exactly(tmp_path, separator, mark, end):
    random = np.random.default_rng(0)
    numbers = random.normal(size=30_000) * 10.0 ** random.integers(-8, 19, 30_000)
    texts = ["0.5", *map(repr, numbers.tolist()), *(f"{x:.3f}" for x in numbers[:3000])]
    texts += ["9007199254740993", "9007199254740992.5", "1e23", "5e-324", "1E+400", ".5", "5."]
    rows = [f'"é{k % 7}"{separator}{text.replace(".", mark)}' for k, text in enumerate(texts)]
    lines = [f"name{separator}value", *rows, f"x{separator}n/e"]
    (tmp_path / "t.csv").write_bytes(end.join(lines).encode())
    table = reader.read_table(tmp_path / "t.csv", SCHEMA)
    np.testing.assert_equal(table.numbers["value"], [*map(float, texts), np.nan])
    assert table.names["name"].tolist() == [*(f"é{k % 7}" for k in range(len(texts))), "x"]


def test_the_compiled_loops_read_any_file_as_python_does(tmp_path):
    def outcome(smallest):
        with mock.patch.object(csv_grid, "SMALLEST_COMPILED", smallest):
            try:
                table = reader.read_table(tmp_path / "t.csv", SCHEMA)
            except InputError as error:
                return str(error)
        return table.faults, table.rows, table.names["name"].tolist(), table.numbers

    draw = random.Random(0)
    pieces = [*"0123456789" * 3, *'..,,e-+ "\r\n;$%', "000", '"1,200"', "inf", "1.200", "1,200"]
    for _ in range(500):
        separator = draw.choice(",;")
        cells = ["".join(draw.choices(pieces, k=draw.randrange(4))) for _ in range(3)]
        rows = ["name,value", "a,", f"b{cells[0]},", "c,"]
        ends = ["", cells[1], cells[2], draw.choice(["1", "1.5", "1,5"])]
        lines = [row.replace(",", separator) + end for row, end in zip(rows, ends, strict=True)]
        (tmp_path / "t.csv").write_bytes(("\n".join(lines) + draw.choice(["", "\r\n"])).encode())
        with warnings.catch_warnings(action="ignore"):
            np.testing.assert_equal(outcome(0), outcome(10**9), repr(lines))


def test_any_text_is_split_as_pythons_csv_splits_it():
    draw = random.Random(0)
    for _ in range(2000):
        text = "".join(draw.choices([*'aé,,"" \n\r', '","', '\n"'], k=draw.randrange(16))) + "\n"
        peer = csv.reader(io.StringIO(text + "end", None), skipinitialspace=True)
        rows = [(peer.line_num, [cell.lstrip(" ") for cell in row] or [""]) for row in peer]
        grid = csv_grid.Grid(text.encode(), ",")
        assert grid.is_closed == (rows[-1][1] == ["end"]), text
        if grid.is_closed:
            assert list(grid.rows()) == [cells for _, cells in rows[:-1]], text
            assert grid.lines.tolist() == [1, *(line + 1 for line, _ in rows[:-2])], text
            filled = [any(map(str.strip, cells)) for _, cells in rows[:-1]]
            assert grid.filled(np.arange(len(filled))).tolist() == filled, text
