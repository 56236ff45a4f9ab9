"""Writes a result as an HTML report."""

import os
from collections.abc import Sequence
from pathlib import Path

from misnash_pyomo.reports.calibration_page import calibration_page
from misnash_pyomo.reports.comparison_page import comparison_page
from misnash_pyomo.reports.market_page import market_page
from misnash_pyomo.reports.page import html
from misnash_pyomo.studies.calibration.result import Calibration
from misnash_pyomo.studies.comparison import Comparison
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.files import replacing


def write_report(
    result: MarketPower | Comparison | Calibration,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """Write one HTML file, with the findings first, that opens with no network.

    Args:
        result: What `market_power`, `compare` or `calibrate` returned.
        path: The file, which ends in `.html`. One that is there is replaced.
        name: Of the market, for the title. By default it is the file's name.
        warnings: Further warnings to show, such as those from reading the market's files.

    Example:
        ```python
        power = mn.market_power(mn.read_market("models/river-grid"))
        mn.write_report(power, "report.html", name="River grid")
        ```
    """
    path = Path(path)
    check_report_name(path)
    name, warnings = name or path.stem, [warnings] if isinstance(warnings, str) else warnings
    if isinstance(result, MarketPower):
        page = market_page(result, name, warnings)
    elif isinstance(result, Comparison):
        page = comparison_page(result, name, warnings)
    elif isinstance(result, Calibration):
        page = calibration_page(result, name, warnings)
    else:
        raise InputError(
            "write_report takes what calibrate, market_power or compare return, not "
            f"{type(result).__name__}."
        )
    with replacing() as draft:
        draft(path).write_text(html(page), encoding="utf-8", errors="replace")


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report's name must end in .html, and {str(path)!r} does not.")
