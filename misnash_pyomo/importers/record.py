"""What an import assumed, and what it could not carry over."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from misnash_pyomo.support.errors import warn

INJECTIONS_FIRM = "fixed-injections"


@dataclass
class Record:
    assumptions: list[str] = field(default_factory=list)  # Lines to print.
    changes: Counter[str] = field(default_factory=Counter)

    def count(self, what: str, parts: Any) -> None:
        """`parts` marks the parts concerned, in any snapshot if those are its first axis."""
        self.changes[what] += int(np.atleast_2d(parts).any(axis=0).sum())

    def warn_of_changes(self, source: object) -> None:
        if changes := [f"{what}: {count:,}" for what, count in self.changes.items() if count]:
            warn("\n  ".join([f"The market differs from {source} in these parts:", *changes]))


def origin(given: object, option: str) -> str:
    return f" (the default; see {option})" if given is None else ""
