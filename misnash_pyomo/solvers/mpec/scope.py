"""Reads the options that choose between the local and the global search."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from misnash_pyomo.support.errors import InputError

SCOPE_OPTIONS = ("search", "gap")


@dataclass(frozen=True)
class Scope:
    is_global: bool = False
    gap: float = 1e-6  # As a share of the objective: the distance to the bound that ends it.


def read_scope(options: Mapping[str, Any]) -> tuple[Scope, dict[str, Any]]:
    """The scope that `options` ask for, and the other options."""
    others = {name: setting for name, setting in options.items() if name not in SCOPE_OPTIONS}
    search, gap = options.get("search", "local"), options.get("gap", Scope.gap)
    if str(search).lower() not in ("local", "global"):
        raise InputError(f"The option search must be local or global, not {search!r}.")
    if str(search).lower() == "local":
        if "gap" in options:
            raise InputError("The option gap needs the option search=global.")
        return Scope(), others
    try:
        share = float(gap)
    except (TypeError, ValueError):
        share = -1.0
    if not 0 <= share < 1:
        raise InputError(f"The option gap must be a share from 0 to below 1, not {gap!r}.")
    if not _has_scip():
        raise InputError(
            "The global search needs PySCIPOpt. Install it: pip install 'misnash-pyomo[global]'."
        )
    return Scope(True, share), others


def _has_scip() -> bool:
    try:
        return find_spec("pyscipopt") is not None
    except (ImportError, ValueError):
        return False
