"""The options that `solve` and `compare` share."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from misnash_pyomo.support.errors import InputError

Solver = Annotated[
    str, typer.Option(metavar="NAME", help="One of those that `misnash solvers` lists.")
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Give up on a solve after this long.")
]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="An option for the solver. May be repeated."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Xlsx = Annotated[
    bool, typer.Option("--xlsx", help="With --out, also write the tables as results.xlsx.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a report that opens in a browser.")
]
First = Annotated[
    str | None, typer.Option("--from", metavar="PERIOD", help="The first period to solve.")
]
Last = Annotated[
    str | None, typer.Option("--to", metavar="PERIOD", help="The last period to solve.")
]


class CongestionModel(StrEnum):
    given = "given"
    anticipated = "anticipated"


Congestion = Annotated[
    CongestionModel | None,
    typer.Option(
        help="Whether firms foresee full lines. By default, as the market's settings say."
    ),
]


def solver_options(given: Sequence[str] | None) -> dict[str, Any]:
    options = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"--option takes NAME=VALUE, not {text!r}.")
        options[name] = _number_if_one(value)
    return options


def _number_if_one(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
