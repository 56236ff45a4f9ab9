"""The compiled pass over large files, against Python's `float` and the careful reader."""

import random
import warnings
from unittest import mock

import numpy as np
import pytest

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables import reader, text_file
from misnash_pyomo.tables.schema import Column, Schema

VALUE = Column("value", "number", empty=np.nan, gaps=True)
SCHEMA = Schema("t", (Column("name", "name"), VALUE))


@pytest.mark.parametrize(("separator", "mark", "end"), [(",", ".", "\n"), (";", ",", "\r\n")])
@mock.patch.object(text_file, "SMALLEST_SCANNED_FILE", 0)
def test_numbers_are_read_exactly(tmp_path, separator, mark, end):
    random = np.random.default_rng(0)
    numbers = random.normal(size=30_000) * 10.0 ** random.integers(-8, 19, 30_000)
    texts = ["0.5", *map(repr, numbers.tolist()), *(f"{x:.3f}" for x in numbers[:3000])]
    texts += ["9007199254740993", "9007199254740992.5", "1e23", "5e-324", "1E+400", ".5", "5."]
    rows = [f'"é{k % 7}"{separator}{text.replace(".", mark)}' for k, text in enumerate(texts)]
    lines = [f"name{separator}value", *rows, f"x{separator}n/e"]
    (tmp_path / "t.csv").write_bytes(end.join(lines).encode())
    with mock.patch.object(reader, "_read_cells", side_effect=AssertionError):
        table = reader.read_table(tmp_path / "t.csv", SCHEMA)
    np.testing.assert_equal(table.numbers["value"], [*map(float, texts), np.nan])
    assert table.names["name"].tolist() == [*(f"é{k % 7}" for k in range(len(texts))), "x"]


def test_any_file_reads_as_the_careful_reader_has_it(tmp_path):
    def outcome(smallest):
        with mock.patch.object(text_file, "SMALLEST_SCANNED_FILE", smallest):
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
