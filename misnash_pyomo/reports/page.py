"""The parts of a report, and the one HTML file that they become."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

import misnash_pyomo
from misnash_pyomo.reports.number_formats import Kind, cell

# Plotly's `data` and `layout`, the `columns` of its CSV file, and a map's `labels`. Numbers may be
# NumPy arrays.
Figure = dict[str, Any]


@dataclass
class Chart:
    """A menu of its own chooses among its `views`. The page's menu chooses among its `cases`."""

    title: str
    views: Mapping[str, Figure] = field(default_factory=dict)
    caption: str = ""
    cases: Mapping[str, Figure] = field(default_factory=dict)
    menu: str = "Show"
    printed: int | None = None  # How many of the views go on paper, beside the chosen one.


class Cells(NamedTuple):
    """A column of texts, or of numbers with a kind for all or for each."""

    heading: str
    values: Any
    kind: Kind | Sequence[Kind] | None = None
    signed: bool = False

    def shown(self, rows: int) -> list[str]:
        first = self.values[:rows]
        if self.kind is None:
            return list(first)
        kinds = [self.kind] * len(first) if isinstance(self.kind, str) else self.kind
        texts = [cell(v, kind, signed=self.signed) for v, kind in zip(first, kinds, strict=False)]
        # A change of a share would read as a share of the share.
        return [text.replace("%", " points") for text in texts] if self.signed else texts

    def exact(self) -> list[Any]:
        """For a spreadsheet. JSON has no NaN or infinity."""
        if self.kind is None:
            return list(self.values)
        return [
            v if np.isfinite(v) else None if np.isnan(v) else str(v)
            for v in map(float, self.values)
        ]


@dataclass
class Listing:
    """A table. Its first column names the rows."""

    title: str
    columns: Sequence[Cells]
    caption: str = ""
    most_rows: int = 50

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.shown(self.most_rows) for column in self.columns), strict=True))

    def left_out(self) -> int:
        return max(len(self.columns[0].values) - self.most_rows, 0)


class Headline(NamedTuple):
    """A figure that stands large above the findings."""

    label: str
    value: str
    note: str = ""


class Points(NamedTuple):
    title: str
    sentences: Sequence[str]


Part = Chart | Listing | Headline | Points


@dataclass
class Page:
    title: str
    subtitle: Sequence[str]
    sections: Mapping[str, Sequence[Part]]
    cases: Sequence[str] = ()
    first_case: str = ""


def html(page: Page) -> str:
    """The page with Plotly, its own script, its style and its data inside."""
    from jinja2 import Environment, StrictUndefined
    from plotly.offline import get_plotlyjs

    assets, arrays, sections = files(__package__), _Arrays(), []
    figures: list[Any] = []
    for title, parts in page.sections.items():
        blocks = []
        for part in parts:
            if isinstance(part, Chart):
                shown = part.cases or part.views
                printed = len(shown) if part.printed is None else part.printed
                views = [{"name": name, **arrays.referenced(view)} for name, view in shown.items()]
                figures.append({"views": views, "byCase": bool(part.cases), "printed": printed})
            elif isinstance(part, Listing):
                figures.append({"columns": [[c.heading, c.exact()] for c in part.columns]})
            if not isinstance(part, Headline):
                blocks.append((type(part).__name__, part, len(figures) - 1))
        if parts:
            headlines = [part for part in parts if isinstance(part, Headline)]
            sections.append((title, title.lower().replace(" ", "-"), headlines, blocks))
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template, style, *scripts = (
        assets.joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css", "map_labels.js", "downloads.js", "page.js")
    )
    return environment.from_string(template).render(
        page=page, sections=sections, style=style, scripts=[get_plotlyjs(), *scripts],
        data={"figures": figures, "arrays": arrays.stored}, version=misnash_pyomo.__version__,
    )  # fmt: skip


class _Arrays:
    """Holds each array once, in binary, however many figures show it."""

    def __init__(self) -> None:
        self.stored: list[Any] = []
        self._numbers: dict[Any, int] = {}

    def referenced(self, value: Any) -> Any:
        """`value` with `{"array": number}` for each array, which the page's script undoes."""
        if isinstance(value, dict):
            return {key: self.referenced(member) for key, member in value.items()}
        if isinstance(value, list | tuple):
            return [self.referenced(member) for member in value]
        if not isinstance(value, np.ndarray):
            return value
        stored: Any
        if value.dtype.kind in "OU":
            stored = key = tuple(value.tolist())
        else:
            stored = _binary(value)
            key = stored["dtype"] + stored["bdata"]
        if key not in self._numbers:
            self._numbers[key] = len(self.stored)
            self.stored.append(stored)
        return {"array": self._numbers[key]}


def _binary(values: Any) -> dict[str, str]:
    """Seven digits do for a chart, but not for a time in milliseconds."""
    if values.dtype.kind == "M":
        kind, values = "f8", values.astype("datetime64[ms]").astype(np.int64)
    else:
        kind, values = "f4", np.where(np.isfinite(values), values, np.nan)
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}
