"""A bad file gets one message with every fault's file, row, column and cause."""

import pytest

import misnash_pyomo as mn
from tests.market.market_samples import FIRMS, LINES, NODES, PLANTS, save_folder

HEADER = "firm,node,cost,capacity\n"
SEMICOLONS = HEADER.replace(",", ";")

FAULTS = [
    ("nodes", NODES.replace("slope", "slpoe"), "row 1: the column slope is missing. Is 'slpoe'"),
    (
        "nodes",
        NODES + "101,5,1,1\n",
        "row 5, column node: '101' is a duplicate of the name in row 2",
    ),
    ("nodes", NODES.replace("0.9", "0"), "row 2, column slope: 0 must be positive"),
    (
        "nodes",
        NODES.replace("NA,,", "NA,NaN,NaN"),
        "row 4, column intercept: 'NaN' is not a number",
    ),
    ("nodes", NODES.replace("NA,,,", "NA,nan,nan,1"), "row 4, column slope: 'nan' is not a number"),
    ("nodes", NODES.replace("0.9", ""), "row 2, column slope: the cell is empty"),
    ("nodes", NODES.replace("95", "inf"), "row 3, column intercept: inf must be a finite"),
    ("nodes", NODES + ",5,1,1\n", "row 5, column node: the name is empty"),
    ("nodes", "node,a,b\n101,,\nZürich,,\nNA,,\n", "no node has demand"),
    ("nodes", NODES + "Grand Total,1295.5,,\n", "row 5, column node: 'Grand Total' adds up the"),
    ("nodes", NODES + "Summe,1295.5,1.525,2.5\n", "'Summe' adds up the rows above it"),
    ("nodes", "", "is empty"),
    ("nodes", "101,5,1\n", "has no header"),
    ("nodes", NODES.encode() * 3 + b"\0", "binary data"),
    ("nodes", b"PK\x03\x04", "is a workbook"),
    ("plants", None, "is missing"),
    ("plants", HEADER, "no rows below the header"),
    ("plants", PLANTS.replace("Zürich", "Zurich"), "row 3, column node: 'Zurich' is unknown"),
    ("plants", PLANTS.replace("Zürich", "Zurich"), "Did you mean 'Zürich'?"),
    ("plants", PLANTS.replace("45.5", "-1"), "row 3, column capacity: -1 must not be negative"),
    (
        "plants",
        "\n\n" + PLANTS.replace("\nMill", "\n\nMill").replace("45.5", "-1"),
        "row 6, column",
    ),
    ("plants", PLANTS.replace("Mill", "007"), "row 3, column plant: '007' is a duplicate"),
    ("plants", PLANTS.replace("45.5", "45 MW"), "'45 MW' is not a number"),
    ("plants", PLANTS.replace("1500", "1,500"), "row 2: there are more cells than headings"),
    ("plants", PLANTS.replace("Mill", '"Mill'), "row 3: a quotation mark is not closed"),
    ("plants", PLANTS.replace("007", '"007').replace("Peak", 'Peak"'), "row 2: a quotation mark"),
    ("plants", PLANTS.replace("plant,", "Cost (fixed),"), "the column cost is there twice"),
    ("plants", (PLANTS * 2).encode() + b"\xe9", "row 9: the file is damaged or mixes encodings"),
    ("plants", HEADER + 'Énergie,101,5,"1,234"\n', "'1,234' is ambiguous"),
    ("plants", SEMICOLONS + "Énergie;101;5;1,234\n", "Write 1.2340 or 1234."),
    (
        "plants",
        SEMICOLONS + "Énergie;101;5;1.234\n",
        "row 2, column capacity: '1.234' is ambiguous",
    ),
    ("plants", SEMICOLONS + "Énergie;101;5,5;1.234\nF;101;5.5;1\n", "'1.234' is ambiguous"),
    ("plants", HEADER + 'Énergie,101,"2,5",21.007\n', "'21.007' is ambiguous"),
    ("plants", SEMICOLONS + "Énergie;101;5;1,23,4\n", "'1,23,4' is not a number"),
    ("plants", HEADER + "Énergie,101,$5,1\nF,101,€5,1\n", "mixes $ and €"),
    (
        "plants",
        HEADER[:-1] + ",minimum\nÉnergie,101,5,1,2\n",
        "column minimum: 2 must not be above",
    ),
    ("lines", LINES.replace("A,101", "A,Zürich"), "row 2, column to: 'Zürich' must differ"),
    ("lines", LINES.replace("0.1", "0"), "row 2, column reactance: 0 must not be 0"),
    ("lines", LINES.replace("2500.5", "NaN"), "row 2, column limit: 'NaN' is not a number"),
    ("firms", FIRMS.replace("0.5", "2"), "row 2, column conduct: 2 must be between 0"),
    ("firms", FIRMS + "Ｍüｌｌｅｒ,0\n", "Did you mean 'Müller'"),
    ("firms", FIRMS + "Muller,0\n", "Did you mean 'Müller'?"),
]


@pytest.mark.parametrize(("table", "content", "message"), FAULTS, ids=[f[2] for f in FAULTS])
def test_fault(table, content, message, tmp_path):
    with pytest.raises(mn.InputError) as raised:
        mn.read_market(save_folder(tmp_path, **{table: content}))
    assert f"{table}.csv" in str(raised.value)
    assert message in str(raised.value)


def test_all_faults_come_at_once_and_none_twice(tmp_path):
    nodes = NODES.replace("0.9", "x").replace("0.625", "-1")
    plants = PLANTS.replace("cost", "price").replace("45.5", "-4").replace(",NA", ",Nowhere")
    with pytest.raises(mn.InputError) as raised:
        mn.read_market(save_folder(tmp_path, nodes=nodes, plants=plants, lines=""))
    places = [
        line.strip().removeprefix(str(tmp_path))[1:] for line in str(raised.value).split("\n")
    ]
    assert [place.split(":")[0].split(" is ")[0] for place in places[1:]] == [
        "nodes.csv, row 2, column slope", "nodes.csv, row 3, column slope", "plants.csv, row 1",
        "plants.csv, row 3, column capacity", "plants.csv, row 4, column node", "lines.csv",
    ]  # fmt: skip


def test_many_faults_of_one_kind_are_counted(tmp_path):
    with pytest.raises(mn.InputError, match="980 more rows") as raised:
        mn.read_market(save_folder(tmp_path, plants=HEADER + "Énergie,101,5,-1\n" * 1000))
    assert str(raised.value).count("\n") == 21


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"nodes": NODES.replace("exponent", "exponnet")}, "Did you mean 'exponent'"),
        ({"plants": PLANTS.replace("plant,", "min,")}, "Did you mean 'minimum'"),
        ({"plants": PLANTS.replace("plant,", "c,")}, "only 'cost' is read"),
        ({"lines": None, "line": LINES}, "'line.csv' is ignored. Did you mean 'lines.csv'"),
        ({"lines": LINES.splitlines()[0]}, "no transmission limits"),
        ({"lines": LINES.rstrip(",\n")}, "row 3: there are fewer cells"),
        ({"lines": LINES.replace("-0.25", "-1,25")}, "row 3: there is an empty cell beyond"),
        ({"plants": PLANTS.replace("Mill,Müller", "Mill,MÜLLER")}, "taken as two firms"),
        ({"nodes": NODES + "Source: survey,,,\n"}, "has no demand, plant or line"),
        ({"nodes": NODES + "Source: survey,,,\n", "lines": None}, "row 5: the node 'Source"),
        ({"nodes": NODES.replace("Zürich", "Junction,,,\nZürich")}, "row 3: the node 'Junction"),
        ({"nodes": "Early,5,1,1\n" + NODES}, "row 1: ignored, since it is above the header"),
    ],
)
def test_a_likely_slip_gets_a_warning(tables, message, tmp_path):
    with pytest.warns(mn.MisnashWarning, match=message):
        mn.read_market(save_folder(tmp_path, **tables))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "nodes",
    [NODES.replace("Zürich", "Junction,,,\nZürich"), NODES + "Total Refinery,50,1,1\n"],
    ids=["a bus of a grid without its lines", "a node that only sounds like a total"],
)
def test_what_is_no_slip_gets_no_warning(nodes, tmp_path):
    assert len(mn.read_market(save_folder(tmp_path, nodes=nodes, lines=None)).nodes) == 4


def test_a_source_that_is_no_market(tmp_path):
    folder = save_folder(tmp_path)
    (folder / "m.xlsx").write_text("not a workbook")
    for name, message in (
        ("x", "not exist"),
        ("nodes.csv", "Give the folder"),
        ("m.xlsx", "damaged"),
    ):
        with pytest.raises(mn.InputError, match=message):
            mn.read_market(folder / name)
