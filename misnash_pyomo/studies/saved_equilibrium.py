"""A solved market in one file, from which it is explained without being solved again."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.redispatch_results import Redispatch
from misnash_pyomo.studies.competition import price_takers
from misnash_pyomo.support.errors import InputError

FILE_NAME = "equilibrium.npz"
_VERSION = 1
_RUN = ("solver", "residual", "iterations", "seconds", "unsettled_periods")


def holds_market(folder: Path) -> bool:
    """Whether a folder has a market's own tables, with or without results."""
    return any(path.stem.lower() == "nodes" for path in folder.glob("*"))


def save_equilibrium(equilibrium: Equilibrium, competition: Outcome | None, path: Path) -> None:
    """NumPy arrays: a JSON `header`, the market's columns, and each block of variables by name."""
    data = equilibrium.market.data
    header = {
        "version": _VERSION,
        "names": {table: list(map(str, rows)) for table, rows in data.given_names.items()},
        "run": {name: getattr(equilibrium, name) for name in _RUN},
    }
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header).encode())}
    arrays |= {f"market/{'.'.join(key)}": values for key, values in data.columns.items()}
    for part, outcome in ("equilibrium", equilibrium), ("competition", competition):
        if outcome is not None:
            arrays |= {f"{part}/{name}": values for name, values in _arrays(outcome).items()}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load_equilibrium(path: Path) -> tuple[Equilibrium, Outcome | None]:
    """The equilibrium, and perfect competition if that was saved too."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            header = json.loads(saved["header"].item())
            if header["version"] != _VERSION:
                raise InputError("A later version of misnash wrote it.")
            columns, actual, ideal = (
                _under(part, saved) for part in ("market/", "equilibrium/", "competition/")
            )
        market = Market.from_plain({"names": header["names"], "columns": columns})
        equilibrium = Equilibrium(**_point(market, actual), **header["run"])
        return equilibrium, Outcome(**_point(price_takers(market), ideal)) if ideal else None
    except InputError as error:
        raise InputError(f"Cannot use {path}. {error}") from None
    except (
        ValueError, LookupError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ):  # fmt: skip
        raise InputError(f"{path} is damaged or cannot be read. Solve the market again.") from None


def _arrays(outcome: Outcome) -> dict[str, Any]:
    blocks = outcome.equations.split(outcome.x)._asdict()
    moved = outcome.redispatch._asdict() if outcome.redispatch else {}
    arrays = {f"x/{name}": block for name, block in blocks.items() if block.size}
    if (beliefs := outcome.equations.beliefs) is not None:
        arrays["beliefs"] = beliefs
    return arrays | {f"redispatch/{name}": v for name, v in moved.items() if v is not None}


def _under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _point(market: Market, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `_arrays`: the arguments of an `Outcome`."""
    equations, saved = Equations(market, beliefs=arrays.get("beliefs")), _under("x/", arrays)
    x = np.empty(equations.size)
    blocks = {name: block for name, block in equations.split(x)._asdict().items() if block.size}
    if {n: b.shape for n, b in blocks.items()} != {n: b.shape for n, b in saved.items()}:
        raise InputError("Its variables are not those of its market here. Solve the market again.")
    for name, block in blocks.items():
        block[...] = saved[name]
    moved = {name: values[()] for name, values in _under("redispatch/", arrays).items()}
    redispatch = Redispatch._make(map(moved.get, Redispatch._fields)) if moved else None
    return {"equations": equations, "x": x, "redispatch": redispatch}
