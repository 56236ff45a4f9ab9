"""One file of a folder, with its headings matched to names and their units to PyPSA's."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from misnash_pyomo.tables.header import Row
from misnash_pyomo.tables.names import tidy
from misnash_pyomo.tables.reader import is_workbook, only_sheet, read_body
from misnash_pyomo.tables.schema import Column, Schema, folded
from misnash_pyomo.tables.table import Table, quoted, without_decimals
from misnash_pyomo.tables.text_file import TextFile
from misnash_pyomo.tables.units import parse_unit, unit_of
from misnash_pyomo.tables.workbook import Workbook

_UNIT_AT_END = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\})$")
_NO_HEADING = re.compile(r"|Unnamed: \d+")
_NUMBER = re.compile(r"\d+([.,]\d+(E[+-]?\d+)?|E[+-]?\d+)", re.IGNORECASE)
# Units of lengths and voltages that are not PyPSA's, and that `unit_of` does not know.
_FOREIGN = re.compile(r"(?i)[(\[](m|mi|miles?|ft|v)[)\]]$")


class Sheet:
    """`stated` gathers the currencies that the headings of a whole folder state."""

    def __init__(
        self, path: Path, schema: Schema, siblings: Sequence[Path], stated: dict[str, str]
    ) -> None:
        self._stated, self._file = stated, None
        self.rows: Iterator[Row]
        if is_workbook(path):
            book = Workbook(path)
            self.source, self.rows = str(path), book.rows(only_sheet(book, schema))
        else:
            self._file = TextFile(path, schema, siblings)
            self.source, self.rows = self._file.source, self._file.rows()

    def read(self, header: Row, body: Iterator[Row], positions: Mapping[Column, int]) -> Table:
        headings = list(header[1])
        for place in positions.values():  # PyPSA gives its first column no heading.
            headings[place] = headings[place] or "?"
        return read_body(self.source, (header[0], headings), body, positions, self._file)

    def convert(self, table: Table, column: str, heading: str, wanted: object) -> None:
        """To the unit `wanted` by PyPSA, from that of the `heading` or of a row below it."""
        text = wanted if isinstance(wanted, str) else "per unit"
        unit = unit_of(heading) or table.units.get(column)
        for money in unit, parse_unit(table.currencies.get(column, "")):
            if money and money.currency:
                self._stated.setdefault(money.currency, f"{quoted(column)} in {self.source}")
        if unit is None and not _FOREIGN.search(heading):
            return
        if unit and unit.powers == {("money", 1)}:  # What it is paid for is understood.
            text = text.partition("/")[0]
        target = parse_unit(text.replace("currency", (unit.currency if unit else "") or "EUR"))
        if unit and target and (factor := unit.factor_to(target)) is not None:
            table.rescale(column, factor)
        else:
            stated = f"{quoted(unit.text)} of {column}" if unit else f"of {quoted(heading)}"
            cause = f"the unit {stated} cannot be turned into PyPSA's, {text}."
            table.add_fault(f"{cause} Convert the numbers, and take the unit off the heading.")


def has_no_heading(heading: str) -> bool:
    return bool(_NO_HEADING.fullmatch(heading))


def as_count(label: str) -> str:
    """A row's number as a spreadsheet may write it, such as 3.0 or 3E+00, in its plain form."""
    if _NUMBER.fullmatch(label) and (number := float(label.replace(",", "."))).is_integer():
        return str(int(number))
    return label


def letters(text: str) -> str:
    """Without case, spaces and punctuation. PyPSA's `p` and `pu` are no units: they must stay."""
    return "".join(re.findall(r"[^\W_]|[%‰$€£¥₹]", folded(text)))


class Spellings:
    """Finds the one name that a heading stands for. The nearer the spelling, the lower its rank."""

    def __init__(self, names: Iterable[str]) -> None:
        self._forms = tidy, without_decimals, folded, letters
        self._known: list[dict[str, str | None]] = [{} for _ in self._forms]
        for name in names:
            for form, known in zip(self._forms, self._known, strict=True):
                key = form(tidy(name))
                known[key] = None if key in known else name

    def find(self, heading: str) -> tuple[str, int] | None:
        texts = [heading, _UNIT_AT_END.sub("", heading)]
        if unit := unit_of(heading):
            texts.append(re.sub(r"[\s_,]*(in )?$", "", heading[: -len(unit.text)]))
        for step, text in enumerate(texts):
            for rank, (form, known) in enumerate(zip(self._forms, self._known, strict=True)):
                if (key := form(text)) and (name := known.get(key)) is not None:
                    return name, step * len(self._forms) + rank
        return None

    def with_unit(self, heading: str) -> str:
        """The heading if it has more than a name, which may itself end as `Gas 400 MW` does."""
        found = self.find(heading)
        return heading if found and found[1] >= len(self._forms) else ""

    def places(self, headings: Sequence[str]) -> tuple[dict[str, int], list[str]]:
        """The position of each name that is there, and the faults of the header."""
        claims: dict[str, list[tuple[int, int]]] = {}
        for place, heading in enumerate(headings):
            if found := self.find(heading):
                claims.setdefault(found[0], []).append((found[1], place))
        places, faults = {}, []
        for name, claimed in claims.items():
            (rank, places[name]), *others = sorted(claimed)
            if others and others[0][0] == rank:
                both = f"{quoted(headings[places[name]])} and {quoted(headings[others[0][1]])}"
                faults.append(f"the column {name} is there twice, as {both}. Keep one.")
        return places, faults
