"""Reads the matrices of a MATPOWER case file, without running it."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from misnash_pyomo.importers.record import Record
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.limits import LARGEST_CASE_FILE, read_limited
from misnash_pyomo.tables.encoding import unicode_encoding
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.schema import near_miss
from misnash_pyomo.tables.table import Table, quoted, raise_faults

# The columns that a market needs, under MATPOWER's names and by its positions, counted from 1.
_COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5},
    "gen": {"GEN_BUS": 1, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "TAP": 9, "SHIFT": 10,
               "BR_STATUS": 11},
    "gencost": {"MODEL": 1, "NCOST": 4},
    "dcline": {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11, "LOSS0": 16,
               "LOSS1": 17},
    "dclinecost": {"MODEL": 1, "NCOST": 4},
}  # fmt: skip
_OPTIONAL = ("dcline", "dclinecost")
_MAY_BE_INFINITE = ("PMAX", "RATE_A")
_FIRST_COST, _FIRST_ANGLE_LIMIT = 4, 11

# Version 1 of the format has plain variables where version 2 has the fields of a struct.
_ASSIGNMENT = re.compile(rf"\s*(?:\w+\.)?({'|'.join(_COLUMNS)})\s*(=\s*\[|=|\()(.*)")
_FIELD = re.compile(r"(?:^|;)\s*mpc\.(\w+)[\w.]*\s*[=({]")
_BASE = re.compile(r"\s*(?:\w+\.)?baseMVA\s*=\s*(\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)\s*(?:;|$)")

_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Case:
    """A case's matrices, whose rows are numbered as the lines of the file."""

    bus: Table
    gen: Table
    branch: Table
    gencost: Table
    costs: Floats  # The columns of `gencost` after NCOST.
    angle_limits: Floats  # ANGMIN and ANGMAX by branch, in degrees; no columns if absent.
    base_mva: float  # NaN if absent.
    dcline: Table
    dclinecost: Table
    dc_costs: Floats  # As `costs`.


def read_case(path: Path, record: Record) -> Case:
    lines = _code_lines(path)
    found = _matrices(path, lines)
    for name in (name for _, line in lines if "mpc" in line for name in _FIELD.findall(line)):
        if name not in (*_COLUMNS, "version", "baseMVA"):
            meant = near_miss(name, [other for other in _COLUMNS if other not in found])
            leave_out(path, "field", f"mpc.{name}", meant=meant and f"mpc.{meant}")
    if missing := [f"mpc.{name}" for name in _COLUMNS if name not in (*found, *_OPTIONAL)]:
        raise InputError(
            f"{path} has no {' and no '.join(missing)}. A market needs a MATPOWER case file "
            "(.m) with buses, generators, branches and generator costs."
        )
    needed = max(_COLUMNS["dcline"].values())
    if all(len(cells) < needed for _, cells in found.get("dcline", [])):
        found["dclinecost"], short = [], found.pop("dcline", [])
        record.changes[f"DC lines without all of their {needed} columns, left out"] = len(short)
    tables, values = {}, {}
    for name, columns in _COLUMNS.items():
        tables[name], values[name] = _table(f"{path}, mpc.{name}", found.get(name, []), columns)
    raise_faults(*tables.values())
    bases = (float(base[1]) for _, line in lines if (base := _BASE.match(line)))
    return Case(
        **tables,
        costs=values["gencost"][:, _FIRST_COST:],
        angle_limits=values["branch"][:, _FIRST_ANGLE_LIMIT : _FIRST_ANGLE_LIMIT + 2],
        base_mva=next(bases, np.nan),
        dc_costs=values["dclinecost"][:, _FIRST_COST:],
    )


def _code_lines(path: Path) -> list[tuple[int, str]]:
    """The numbered lines without their comments, and joined where `...` continues one."""
    data = read_limited(path, LARGEST_CASE_FILE)
    # Only comments and names hold anything but ASCII, and neither is used.
    text = data.decode(unicode_encoding(data) or "latin-1", "replace")
    lines: list[tuple[int, list[str]]] = []
    depth, continued = 0, False
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            continue
        code, dots, _ = line.partition("%")[0].partition("#")[0].partition("...")
        if continued:
            lines[-1][1].append(code)
        else:
            lines.append((number, [code]))
        continued = bool(dots)
    return [(number, " ".join(parts)) for number, parts in lines]


def _matrices(path: Path, lines: list[tuple[int, str]]) -> dict[str, _Rows]:
    matrices: dict[str, _Rows] = {}
    name = None  # Of the matrix that is open.
    for number, line in lines:
        # A semicolon ends a row inside a matrix, and a statement outside.
        for part in line.split(";"):
            if name is None and (start := _ASSIGNMENT.match(part)):
                name, opening, part = start.groups()
                if not opening.endswith("[") or name in matrices:
                    raise _computed(path, number, name)
                matrices[name] = []
            if name is not None:
                row, closing, rest = part.partition("]")
                if cells := row.replace(",", " ").split():
                    matrices[name].append((number, cells))
                if rest.strip(" \t,"):
                    raise _computed(path, number, name)
                name = None if closing else name
    if name is not None:
        raise InputError(f"{path} is cut short: the matrix mpc.{name} is never closed.")
    return matrices


def _computed(path: Path, number: int, name: str) -> InputError:
    return InputError(
        f"{path}, row {number}: mpc.{name} is computed or changed by MATLAB code, which is not "
        "run here. Load the case in MATPOWER, and write it out as numbers with savecase."
    )


def _table(source: str, rows: _Rows, columns: dict[str, int]) -> tuple[Table, Floats]:
    table = Table(source, np.array([number for number, _ in rows], np.intp), present=set(columns))
    widths = Counter(len(cells) for _, cells in rows)
    least = max(columns.values())
    width = widths.most_common(1)[0][0] if rows else least
    if width < least:
        table.add_fault(f"it has {width} columns, and needs at least {least}.")
        return table, np.zeros((0, 0))
    # People leave out the zeros that MATLAB would want after a short cost curve.
    if "NCOST" in columns and rows:
        width = max(widths)
    if len(rows) * width > LARGEST_CASE_FILE // 8:
        raise InputError(f"{source} is too large: it has {len(rows):,} rows of {width:,} numbers.")
    values = np.full((len(rows), width), np.nan)
    for index, (number, cells) in enumerate(rows):
        if len(cells) != width and "NCOST" not in columns:
            table.add_fault(f"it has {len(cells)} numbers, and most rows have {width}.", number)
            return table, values
        try:
            values[index, : len(cells)] = list(map(float, cells))
        except ValueError as error:
            cell = str(error).partition(": ")[2].strip("'")
            table.add_fault(f"{quoted(cell)} is not a number.", number)
            return table, values
    for name, position in columns.items():
        column = table.numbers[name] = values[:, position - 1]
        is_limit = name in _MAY_BE_INFINITE or (name == "PMIN" and "LOSS0" in columns)
        broken = np.isnan(column) if is_limit else ~np.isfinite(column)
        table.reject(name, broken, lambda _: "it must be a finite number.")
    return table, values
