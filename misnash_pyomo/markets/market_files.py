"""A market on disk: a folder of CSV files, or a workbook with sheets of the same names."""

import os
from pathlib import Path

from misnash_pyomo.markets.files.reading import data_from_files
from misnash_pyomo.markets.files.schemas import series_schemas, table_schemas
from misnash_pyomo.markets.files.writing import data_tables
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.files import replacing
from misnash_pyomo.tables.reader import entries_for, is_workbook, table_files
from misnash_pyomo.tables.writer import write_csv, write_workbook


def read_market(path: str | os.PathLike[str]) -> Market:
    """Read a market. One `InputError` lists all the faults in its files.

    Args:
        path: A folder of CSV files, or an `.xlsx` workbook.

    Example:
        ```python
        market = mn.read_market("models/river-grid")
        ```
    """
    return Market.from_data(data_from_files(_checked_source(Path(path))))


def write_market(market: Market, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a folder of CSV files, or a workbook if `path` ends in `.xlsx`.

    Every number reads back exactly.

    Args:
        market: The market.
        path: The folder or workbook.
        overwrite: Whether to replace a market that is already there, with all of its tables.

    Example:
        ```python
        mn.write_market(mn.read_market("models/river-grid"), "river-grid.xlsx")
        ```
    """
    if not isinstance(market, Market):
        raise InputError(f"write_market takes a Market first, not {type(market).__name__}.")
    path = Path(path)
    if not overwrite:
        refuse_to_overwrite(path, "overwrite=True")
    tables = data_tables(market.data)
    if is_workbook(path):
        with replacing() as draft:
            write_workbook(draft(path), tables)
        return
    earlier = _market_files(path)
    written = [path / f"{name}.csv" for name in tables]
    with replacing() as draft:
        for file, columns in zip(written, tables.values(), strict=True):
            write_csv(draft(file), columns)
    # Left in place, the earlier market's other tables would become part of this one.
    for file in earlier:
        if not any(map(file.samefile, written)):
            file.unlink()


def refuse_to_overwrite(path: Path, switch: str) -> None:
    if path.exists() if is_workbook(path) else _market_files(path):
        raise InputError(f"{path} already holds a market. Use {switch} to replace it.")


def _market_files(folder: Path) -> list[Path]:
    files = table_files(folder) if folder.is_dir() else []
    schemas = (table_schemas() | series_schemas()).values()
    return [folder / name for s in schemas for name in entries_for(s, files, are_files=True)]


def _checked_source(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_dir() and not is_workbook(path):
        is_table = path.suffix.lower() == ".csv"
        cure = f"Give the folder, {path.parent}." if is_table else "Save it as one of these."
        raise InputError(f"{path} is not a folder of CSV files or an .xlsx workbook. {cure}")
    return path
