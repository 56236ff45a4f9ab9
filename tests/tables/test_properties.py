"""Whatever is written reads back exactly, and whatever is damaged gets a message."""

import io
import zipfile
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import misnash_pyomo as mn
from misnash_pyomo.learning.estimation.price_history import read_history
from misnash_pyomo.tables.names import tidy
from misnash_pyomo.tables.numbers import readings
from tests.market.damage import EDITS, damaged
from tests.market.market_samples import CLEAN, assert_same_market, cells, save_folder, save_workbook

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")

FINITE = st.floats(allow_nan=False, allow_infinity=False)
AWKWARD = [
    "=A1",
    "'=A1",
    "''+x",
    "'a",
    "-5",
    "@b",
    "007",
    "NA",
    "1e5",
    "_x0041_",
    'a"b',
    "node",
    "#N/A",
]
NAMES = (st.sampled_from(AWKWARD) | st.text("ab1 ,;\"'=-\té\x01東", min_size=1).map(tidy)).filter(
    bool
)


def outcome(path):
    try:
        return mn.read_market(path)
    except mn.InputError as error:
        assert str(path) in str(error)
        return str(error)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
@given(names=st.lists(NAMES, min_size=4, max_size=4, unique=True), costs=st.tuples(*[FINITE] * 4))
@example(names=["' =", "'' =", "=", "' '@"], costs=(1.0, 2.0, 3.0, 4.0))
def test_round_trip(name, names, costs, tmp_path):
    market = replace(
        mn.random_market(2, 2), nodes=names[:2], firms=names[2:], plant_names=names,
        cost=np.array(costs), conduct=np.array([1 / 3, 1]),
        capacity=np.array([np.inf, 0, 1.234, 5e-324]),
    )  # fmt: skip
    mn.write_market(market, tmp_path / name, overwrite=True)
    assert_same_market(mn.read_market(tmp_path / name), market)


@given(FINITE, st.integers(0, 6), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_formatted_number_has_its_value_among_its_readings(value, digits, marks):
    found = readings(f"{value % 1e15:,.{digits}f}".translate(str.maketrans(",.", marks)))
    wanted = float(f"{value % 1e15:.{digits}f}")
    assert (found.point if marks[1] == "." else found.comma) == wanted


@given(st.sampled_from(list(CLEAN)), st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]), EDITS)
@example(table="nodes", encoding="utf-16", edits=[(3, 10_000, b"\x1a")])
def test_a_damaged_file_reads_the_same_by_both_paths(tmp_path, table, encoding, edits):
    folder = save_folder(tmp_path, **{table: damaged(CLEAN[table].encode(encoding), edits)})
    with mock.patch("misnash_pyomo.tables.csv_grid.SMALLEST_COMPILED", 0):
        fast = outcome(folder)
    careful = outcome(folder)
    if isinstance(fast, str):
        assert isinstance(careful, str)
    else:
        assert_same_market(careful, fast)


@given(EDITS)
def test_a_damaged_price_history(tmp_path, edits):
    clean = b"step,node,price,sales\n1,A,50.5,12\n1,B,,7.25\n2,A,-3,1200\n2,B,48,0\n"
    (path := tmp_path / "prices.csv").write_bytes(damaged(clean, edits))
    try:
        history = read_history(path, None)
    except mn.InputError as error:
        assert str(path) in str(error)
    else:
        assert (np.diff(history.step) >= 0).all() and not np.isinf(history.price).any()


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "m.xlsx"
    return save_workbook(path, {name: cells(text) for name, text in CLEAN.items()}).read_bytes()


@given(member=st.integers(0, 15), edits=EDITS)
def test_a_damaged_workbook(workbook, tmp_path, member, edits):
    path = tmp_path / "m.xlsx"
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(path, "w") as new:
        names = old.namelist()
        for index, name in enumerate(names):
            new.writestr(name, damaged(old.read(name), edits if index == member else []))
    if member >= len(names):
        path.write_bytes(damaged(workbook, edits))
    assert isinstance(outcome(path), str | mn.Market)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_an_end_of_file_mark_is_ignored(tmp_path, encoding):
    clean = mn.read_market(save_folder(tmp_path))
    marked = save_folder(tmp_path, nodes=(CLEAN["nodes"] + "\x1a").encode(encoding))
    assert_same_market(mn.read_market(marked), clean)
