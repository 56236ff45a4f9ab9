"""The markets that span a fit's uncertainty, and the range that they give any result."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.market_files import read_market, write_market
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.calibration.result import Calibration
from misnash_pyomo.studies.competition import solve_competition
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.files import replacing
from misnash_pyomo.tables.reader import is_workbook
from misnash_pyomo.tables.writer import Columns

FITTED, UNFITTED, RECORD = "market", "unfitted", "calibration.json"
_VERSION = 1


@dataclass(frozen=True, eq=False)
class Span:
    market: Market  # The fitted one.
    inputs: Inputs
    ends: Floats
    backtest: Columns

    def markets(self, solved: Callable[[Market], Outcome]) -> list[Market]:
        """Those at the two ends of each axis of the 95% region, in turn."""
        known: list[Outcome] = []

        def competition(market: Market) -> Outcome:
            if not known or self.inputs.moves_competition.any():
                known[:] = [solve_competition(market, solved)]
            return known[0]

        return [self.inputs.applied(values, competition) for values in self.ends]

    @staticmethod
    def range(centre: Any, ends: Any) -> tuple[Floats, Floats]:
        """The 95% range of a result, from its value in `market` and in each of `markets`.

        The axes are independent, so their falls add up as squares, and so do their rises.
        """
        centre, ends = np.asarray(centre, float), np.asarray(ends, float)
        moves = ends.reshape(len(ends) // 2, 2, *centre.shape) - centre
        fall, rise = moves.min(axis=1, initial=0.0), moves.max(axis=1, initial=0.0)
        return centre - np.sqrt((fall**2).sum(axis=0)), centre + np.sqrt((rise**2).sum(axis=0))


def span_of(source: Any) -> Span | None:
    """Of a calibration, or of the folder that holds one. None for anything else."""
    if isinstance(source, Calibration):
        if source.uncertainty is None:
            raise InputError("Nothing was fitted in this calibration. Give the market itself.")
        return Span(source.market, source.inputs, source.uncertainty.ends, source.errors())
    if not (isinstance(source, str | os.PathLike) and Path(source, RECORD).is_file()):
        return None
    folder = Path(source)
    cure = f"Calibrate again, or give {folder / FITTED} to compare without ranges."
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["version"] != _VERSION:
            raise InputError(f"{folder} was written by a newer version of misnash. {cure}")
        if record["digest"] != _digest(folder):
            raise InputError(f"The markets in {folder} have changed since the fit. {cure}")
        inputs = Inputs(read_market(folder / UNFITTED), record["fit"], by_firm=record["by_firm"])
        ends = np.array(record["ends"], float).reshape(-1, 2, len(inputs.values))
        backtest = dict(record["backtest"])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder / RECORD} is damaged. {cure}") from None
    return Span(
        read_market(folder / FITTED), inputs, ends.reshape(-1, len(inputs.values)), backtest
    )


def check_folder(folder: Path, source: Path, *, will_fit: bool) -> None:
    """Refuse a folder in which the results would take the place of what is not theirs."""
    has_fit = (folder / RECORD).is_file()
    if not will_fit:
        if has_fit:
            raise InputError(f"{folder} holds a fit. Give a back-test alone another --out.")
        return
    if is_workbook(folder):
        raise InputError("--out must be a folder, to hold the fitted market. Add --xlsx.")
    for part in folder / FITTED, folder / UNFITTED:
        if source.resolve() == part.resolve():
            raise InputError(f"--out would replace the market in {source}. Give another folder.")
        if part.exists() and not has_fit:
            raise InputError(f"{part} is there, and not from a calibration. Give another --out.")


def write_span(span: Span, folder: Path) -> None:
    """The fitted market, and all that `span_of` needs beside it."""
    write_market(span.inputs.market, folder / UNFITTED, overwrite=True)
    write_market(span.market, folder / FITTED, overwrite=True)
    record = {
        "version": _VERSION,
        "fit": span.inputs.requests,
        "by_firm": span.inputs.by_firm,
        "ends": span.ends.tolist(),
        "backtest": span.backtest,
        "digest": _digest(folder),
    }
    with replacing() as draft:
        draft(folder / RECORD).write_text(json.dumps(record) + "\n", "ascii")


def _digest(folder: Path) -> str:
    """Of both markets' files, whichever line ends a version control system has given them."""
    digest = hashlib.sha256()
    for part in FITTED, UNFITTED:
        for path in sorted((folder / part).glob("[!.]*.csv"), key=lambda path: path.name):
            digest.update(path.name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
