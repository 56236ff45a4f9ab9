"""What every command prints with: results on standard output, all else on standard error.

No text that passes through here is read as markup.
"""

import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TextIO

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import counted as counted
from misnash_pyomo.support.wording import number_text

if TYPE_CHECKING:
    from misnash_pyomo.markets.market import Market

MOST_ROWS = 20
WARNINGS: list[str] = []  # Those of the present command, for its report.
_WIDEST_CELL = 60
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def print_text(text: str = "") -> None:
    """Print a line of the result."""
    try:
        _write(sys.stdout, text)
    except OSError as error:
        closed = isinstance(error, BrokenPipeError)
        cause = "the pipe was closed" if closed else error.strerror or error
        raise InputError(f"Cannot write to standard output: {cause}.") from None


def print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    WARNINGS.append(str(message))
    print_note(f"Warning: {message}")


def print_note(text: str) -> None:
    """Print a line that is not part of the result."""
    with suppress(OSError):
        _write(sys.stderr, text)


def print_json(summary: Mapping[str, Any]) -> None:
    print_text(json_text(summary))


def json_text(summary: Mapping[str, Any]) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinities become null."""
    return json.dumps(_plain(summary), indent=2, allow_nan=False, default=str)


def print_table(columns: Mapping[str, Any], *, most_rows: int = MOST_ROWS) -> None:
    """Print the first rows of equally long columns, given by heading, and a blank line."""
    from rich.cells import cell_len

    count = len(next(iter(columns.values())))
    padded = []
    for heading, values in columns.items():
        shown = list(values[:most_rows])
        cells = [heading, *map(_cell, shown)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        is_text = any(isinstance(value, str) for value in shown)
        padded.append([c + g if is_text else g + c for c, g in zip(cells, gaps, strict=True)])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    if count > most_rows:
        lines.append(f"... and {count - most_rows:,} more")
    print_text("\n".join(lines) + "\n")


def market_size(market: "Market") -> str:
    from misnash_pyomo.markets import summaries  # Not at the top, as it loads NumPy.

    return summaries.market_size(market)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs, if standard error is a terminal.

    Yields `update(completed, detail="")`. Without a `total` the bar only shows activity.
    """
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda completed, detail="": None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = [bars.TextColumn("{task.description}", markup=False), bars.BarColumn()]
    if total is not None:
        columns += [bars.MofNCompleteColumn(), bars.TimeRemainingColumn()]
    columns += [bars.TimeElapsedColumn(), bars.TextColumn("{task.fields[detail]}", markup=False)]
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, detail="")
        yield lambda completed, detail="": bar.update(task, completed=completed, detail=detail)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    # A name must neither steer the terminal nor fail in its encoding.
    text = _CONTROL_CHARACTERS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would fail again.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 3] + "..."
    return "-" if value is None else number_text(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(member) for key, member in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(member) for member in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
