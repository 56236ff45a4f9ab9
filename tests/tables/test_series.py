"""Wide tables of series, from files and from pandas."""

import numpy as np
import pandas as pd
import pytest

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.frames import table_from_frame, tables_from_frames
from misnash_pyomo.tables.reader import read_table, read_tables
from misnash_pyomo.tables.schema import Column, Schema
from misnash_pyomo.tables.table import raise_faults
from misnash_pyomo.tables.writer import write_csv

SERIES = Schema("plants-availability", (Column("period", "name"),), wide=True)
PLANTS = Schema("plants", (Column("node", "name"), Column("cost", "number")))
PERIODS = ["2020-01-01 00:00", "2020-01-01 01:00"]
FRAME = pd.DataFrame(
    {101: [0.125, 1.0], "Süd (2)": [0.25, 1234.5], "Period [b]": [0, 1]},
    index=pd.to_datetime(PERIODS).rename("period"),
)
FORMS = [
    {},
    {"sep": ";", "decimal": ","},
    {"sep": "\t", "encoding": "utf-16"},
    {"sep": ";", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
    {"decimal": ",", "quoting": 1},
]


def check(table, periods=PERIODS):
    raise_faults(table)
    assert table.series == ["101", "Süd (2)", "Period [b]"]
    assert table.names["period"].tolist() == periods
    assert np.array_equal(np.column_stack([table.numbers[n] for n in table.series]), FRAME)


@pytest.mark.parametrize("form", FORMS)
def test_a_wide_table_reads_in_each_form(tmp_path, form):
    FRAME.to_csv(tmp_path / "Plants-Availability.csv", date_format="%d.%m.%Y %H:%M", **form)
    table = read_tables(tmp_path, [SERIES], [])[SERIES.name]
    check(table, ["01.01.2020 00:00", "01.01.2020 01:00"])


def test_a_wide_table_reads_from_a_sheet_and_from_pandas(tmp_path):
    FRAME.to_excel(tmp_path / "m.xlsx", sheet_name=SERIES.name)
    check(read_tables(tmp_path / "m.xlsx", [SERIES], [])[SERIES.name])
    for frame in FRAME, FRAME.reset_index(), FRAME.rename_axis("snapshot"):
        check(table_from_frame(frame, SERIES))


def test_faults_of_a_wide_table_name_their_cells(tmp_path):
    (tmp_path / "s.csv").write_text("period,A,B,A\nt1,1,,1\nt2,x,1,1\n")
    with pytest.raises(InputError) as refusal:
        raise_faults(read_table(tmp_path / "s.csv", SERIES))
    for cause in "'A' is there twice", "row 2, column B: the cell is empty", "'x' is not a number":
        assert cause in str(refusal.value)


def test_headings_like_formulas_survive_writing(tmp_path):
    write_csv(tmp_path / "s.csv", {"period": ["a", "b"], "=A": np.array([-0.0, 0.1 + 0.2])})
    assert read_table(tmp_path / "s.csv", SERIES).numbers["=A"].tolist() == [0, 0.1 + 0.2]


def test_a_frame_gets_the_checks_of_a_file():
    frame = pd.DataFrame({"Node": [101.0, None, 101], "Cost (€/MWh)": ["1.5", None, "dear"]})
    table = table_from_frame(frame, PLANTS)
    assert table.names["node"].tolist() == ["101", "", "101"]
    with pytest.raises(InputError) as refusal:
        raise_faults(table)
    assert "The table plants, row 1, column node: the name is empty" in str(refusal.value)
    assert "row 1, column cost: the cell is empty" in str(refusal.value)
    assert "row 2, column cost: 'dear' is not a number" in str(refusal.value)


def test_unknown_and_missing_frames_are_named():
    with pytest.raises(InputError, match=r"no table named 'plant'\. Did you mean 'plants'"):
        tables_from_frames({"plant": FRAME}, [PLANTS], [SERIES])
    with pytest.raises(InputError, match="The table plants is missing"):
        raise_faults(*tables_from_frames({}, [PLANTS], [SERIES]).values())


def test_a_column_may_stand_in_for_another_and_words_for_numbers(tmp_path):
    value = Column("value", "number", may_be_text=True)
    schema = Schema("settings", (value, Column("slope", "number", instead=("value",))))
    frame = pd.DataFrame({"value": ["Pool", 2.5]})
    frame.to_csv(tmp_path / "s.csv", index=False)
    for table in read_table(tmp_path / "s.csv", schema), table_from_frame(frame, schema):
        raise_faults(table)
        assert table.names["value"].tolist() == ["Pool", ""]
        np.testing.assert_equal(table.numbers["value"], [np.nan, 2.5])
