"""The parts of a report, and the one HTML file that they become."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

import misnash_pyomo
from misnash_pyomo.support.wording import rounded_text

Figure = dict[str, Any]  # Plotly's `data` and `layout`. Numbers may be NumPy arrays.

_MOST_ROWS = 200


@dataclass
class Chart:
    """A menu chooses among the `views`, where there are several."""

    title: str
    views: Mapping[str, Figure]
    caption: str = ""
    menu: str = "Show"


@dataclass
class Table:
    title: str
    columns: Sequence[tuple[str, Any]]  # Headings and values. The first names the rows.
    caption: str = ""

    def rows(self) -> list[list[str]]:
        shown = (values[:_MOST_ROWS] for _, values in self.columns)
        return [
            [cell if isinstance(cell, str) else rounded_text(cell, words=False) for cell in row]
            for row in zip(*shown, strict=True)
        ]

    def left_out(self) -> int:
        return max(len(self.columns[0][1]) - _MOST_ROWS, 0)


class Headline(NamedTuple):
    """A figure that stands large above the findings."""

    label: str
    value: str
    note: str = ""


Part = Chart | Table | Headline | str  # A text is one point of a list.


@dataclass
class Page:
    title: str
    subtitle: str
    sections: Mapping[str, Sequence[Part]]


def html(page: Page) -> str:
    """The page with Plotly, its own script, its style and its data inside."""
    from jinja2 import Environment, StrictUndefined
    from plotly.offline import get_plotlyjs

    assets = files(__package__)
    arrays = _Arrays()
    figures: list[Any] = []
    sections = []
    for title, parts in page.sections.items():
        blocks = []
        for part in parts:
            if isinstance(part, Chart):
                blocks.append({"chart": part, "number": len(figures)})
                figures.append(arrays.referenced(list(part.views.values())))
            elif isinstance(part, Table):
                blocks.append({"table": part})
        headlines = [part for part in parts if isinstance(part, Headline)]
        points = [part for part in parts if isinstance(part, str)]
        if parts:
            anchor = title.lower().replace(" ", "-")
            sections.append((title, anchor, headlines, points, blocks))
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template, style, script = (
        assets.joinpath(f"page.{suffix}").read_text(encoding="utf-8")
        for suffix in ("html", "css", "js")
    )
    return environment.from_string(template).render(
        page=page, sections=sections, style=style, script=script, plotly=get_plotlyjs(),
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
        if isinstance(value, list):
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
    """Plotly's typed array. Seven digits do for a chart, but not for a time in milliseconds."""
    if values.dtype.kind == "M":
        kind, values = "f8", values.astype("datetime64[ms]").astype(np.int64)
    else:
        kind, values = "f4", np.where(np.isfinite(values), values, np.nan)
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}
