"""What an import assumed, and what it could not carry over."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.errors import MisnashWarning, warn
from misnash_pyomo.tables.left_out import naming_left_out

# Price takers that stand for many small owners.
FRINGE = "fringe"
INJECTIONS_FIRM = "fixed-injections"
_PARTS = re.compile(r"\n(?! )")  # A line that is indented belongs to the one above.


@dataclass
class Record:
    assumptions: list[str] = field(default_factory=list)  # Lines to print.
    changes: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)  # Those that were given.

    def count(self, what: str, parts: Any) -> None:
        """`parts` marks the parts concerned, in any snapshot if those are its first axis."""
        self.changes[what] += int(np.atleast_2d(parts).any(axis=0).sum())

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    @contextmanager
    def one_warning(self, source: object) -> Iterator[None]:
        """Join the changes and all that reading `source` warns of, also before an error."""
        said = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", MisnashWarning)
                with naming_left_out():
                    yield
            if changes := [f"{what}: {count:,}" for what, count in self.changes.items() if count]:
                heading = f"The market differs from {source} in these parts:"
                said.append("\n  ".join([heading, *changes]))
        finally:
            for each in caught:
                if each.category is MisnashWarning:
                    said.append(str(each.message))
                else:
                    warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            if said:
                warn(text := "\n".join(dict.fromkeys(said)))
                # A market is passed on to others, who have no use for this machine's folders.
                path = Path(str(source))
                self.warnings.append(text.replace(str(path), path.name) if path.name else text)

    def kept_with(self, market: Market) -> Market:
        """The market with the warnings as one of its tables, so that a report can show them."""
        parts = (part.split("\n  ") for text in self.warnings for part in _PARTS.split(text))
        lines = [" ".join(x if x[-1] in ".?:" else f"{x}." for x in part) for part in parts]
        return with_names(market, import_warnings=lines) if lines else market


def with_names(market: Market, **names: list[str]) -> Market:
    """With the names of more tables' rows, or with a label such as `unit`."""
    return Market.from_data(Data({**market.data.given_names, **names}, market.data.columns))


def origin(given: object, option: str) -> str:
    return f" (the default; see {option})" if given is None else ""
