"""Finds the files of a folder that a user may have meant as input."""

import json
import re
from collections.abc import Collection
from pathlib import Path

# What systems and spreadsheets leave beside a file, and what is plainly no table.
_NO_INPUT = re.compile(
    r"(?i)[.~].*|__\w+|(readme|licen[cs]e|notice).*|thumbs\.db|desktop\.ini"
    r"|.*\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|ipynb|r|jl|sh|log|nl|gms)"
)


def unused_files(folder: Path, used: Collection[str]) -> list[str]:
    """Without our own results, and with the CSV files of the folders within."""
    names = []
    for entry in _entries(folder):
        if not entry.is_dir():
            names.append(entry.name)
        elif {name.name.lower() for name in _entries(entry)}.isdisjoint(map(str.lower, used)):
            # One that shares a file's name with this folder is another case, or a backup.
            inner = (file.name for file in _entries(entry) if file.suffix.lower() == ".csv")
            names += [f"{entry.name}/{name}" for name in inner]
    return [name for name in names if name not in used]


def _entries(folder: Path) -> list[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        return []
    results = _results(folder)
    return [e for e in entries if not _NO_INPUT.fullmatch(e.name) and e.name not in results]


def _results(folder: Path) -> list[str]:
    try:
        return ["summary.json", *json.loads((folder / "summary.json").read_bytes())["files"]]
    except (OSError, ValueError, LookupError, TypeError):
        return []
