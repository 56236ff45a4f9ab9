"""A CSV folder as people and spreadsheets save it: the same market, or a message that says why."""

import csv
import random
import shutil

import pytest

import misnash_pyomo as mn
from tests.importers.networks import COAST, QUIET, imported, opened

pytestmark = QUIET


@pytest.fixture(scope="module")
def right():
    return imported(opened(COAST))[0].plain()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(COAST, tmp_path / "coast")


def edit(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def test_the_folder_is_read_as_pypsa_reads_it(right):
    market, said = imported(COAST)
    assert not said and market.plain() == right


def test_ordinary_spellings_change_nothing(folder, right):
    edit(folder / "loads-p_set.csv", ("City", "City "), ("Hills", "Hills (MW)"))
    edit(folder / "generators-p_max_pu.csv", ("Island wind", "ISLAND Wind"), (",", ";"), (".", ","))
    edit(folder / "generators.csv", ("marginal_cost", "Marginal cost"), ("name,", "Generator,"),
         ("owner", "Owner"))  # fmt: skip
    edit(folder / "storage_units.csv", ("True", "WAHR"), ("_store", "_store (%)"), ("0.88", "88"))
    edit(folder / "transformers.csv", ("s_nom", "s_nom [GVA]"), ("700", "0.7"))
    edit(folder / "snapshots.csv", (",generators", ""), (",3\n", "\n"), (",", ";"),
         ("2030-01-15", "15.01.2030"))  # fmt: skip
    for name in "snapshots.csv", "loads-p_set.csv":
        header, *rows = (folder / name).read_text().splitlines()
        (folder / name).write_text("\r\n".join(["Exported", "", header, *rows[::-1]]), "utf-16")
    (folder / "storage_units.csv").rename(folder / "Storage units.csv.csv")
    market, said = imported(folder)
    assert not said and market.plain() == right


def test_one_warning_names_all_that_is_not_used(folder):
    edit(folder / "loads-p_set.csv", ("City", "Cty"))
    edit(folder / "generators.csv", ("marginal_cost", "marginal_cst"), (",oil,", ",Oil,"))
    (folder / "links.csv").rename(folder / "link.csv")
    with pytest.warns(mn.MisnashWarning) as caught:
        mn.write_market(mn.import_pypsa(folder), folder.with_name("market"))
    kept = " ".join(mn.read_market(folder.with_name("market")).data.given_names["import_warnings"])
    assert "'Cty'" in kept and str(folder) not in kept
    assert len(caught) == 1
    for slip, meant in (
        ("Cty", "City"),
        ("marginal_cst", "marginal_cost"),
        ("link.csv", "links.csv"),
    ):
        assert f"{slip!r} is ignored. Did you mean {meant!r}?" in str(caught[0].message)
    assert "'Oil' is ignored: it is not among the carriers" in str(caught[0].message)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("generators.csv", "gas,700", "gas,7o0", "row 5, column p_nom: '7o0' is not a number"),
        ("generators.csv", "gas,700", "gas,-700", "row 5: the p_nom of 'Port gas' must not be neg"),
        (
            "generators.csv",
            "Port coal",
            "Port gas",
            "row 6, column name: 'Port gas' is a duplicate",
        ),
        ("generators.csv", "marginal_cost", "marginal_cost (EUR/t)", "cannot be turned into"),
        ("loads.csv", "City,City", "City,Cty", "row 3, column bus: 'Cty' is unknown"),
        ("storage_units.csv", "True", "maybe", "'maybe' is neither True nor False"),
        ("loads-p_set.csv", "7,468,1170,312,624,117", "", "no row for '2030-01-15 21:00'"),
        ("loads-p_set.csv", ",930,", ",,", "row 2, column City: the cell is empty"),
        ("loads-p_set.csv", "Port,", "City,", "the column City is there twice"),
    ],
)
def test_a_fault_is_named_by_file_and_row(folder, name, old, new, cause):
    edit(folder / name, (old, new))
    with pytest.raises(mn.InputError, match=f"{name}.*{cause}"):
        imported(folder)


def respelled(text, chance):
    k = chance.randrange(len(text))
    return chance.choice([
        text.upper(), text.swapcase(), f" {text} ", text.replace("_", " ") + " ", text + "s",
        text[:k] + text[k + 1 :] or "z", text[:k] + "z" + text[k:],
    ])  # fmt: skip


def respell(folder, chance):
    """Change one file's name, one heading or one name. Returns it before and after."""
    path = chance.choice(sorted(set(folder.glob("*.csv")) - {folder / "network.csv"}))
    if chance.random() < 0.2:
        return path.stem, path.rename(path.with_stem(respelled(path.stem, chance))).stem
    rows = list(csv.reader(path.read_text().splitlines()))
    row = rows[0] if chance.random() < 0.5 else chance.choice(rows)
    place = chance.choice([k for k, cell in enumerate(row) if cell[:1].isalpha()] or [0])
    old = row[place]
    row[place] = respelled(old, chance)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return old, row[place]


def assert_same_or_named(folder, right, old, new):
    try:
        market, said = imported(folder)
    except mn.InputError as error:
        assert old in str(error) or new.strip() in str(error), (old, new)
        return
    ours = market.plain()
    # A part that nothing else refers to is simply called by its new name.
    is_same = ours["columns"] == right["columns"]
    assert is_same or old in said or new.strip() in said, (old, new)


@pytest.mark.parametrize("seed", range(15))
def test_a_respelling_changes_nothing_or_is_named(folder, right, seed):
    assert_same_or_named(folder, right, *respell(folder, random.Random(seed)))
