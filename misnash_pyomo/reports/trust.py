"""How far to trust a study: its warnings, its check of best replies, and its back-test."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from misnash_pyomo.markets.components.registry import components
from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.reports.number_formats import Kind, Numbers, cell
from misnash_pyomo.studies.calibration.backtest import LABELS, side_by_side
from misnash_pyomo.studies.deviations.result import Deviations

TITLE = "How far to trust it"
UNTESTED = "This report sets no result beside observed prices, so it shows what the model implies."


def warnings_of(market: Market, given: Iterable[str]) -> list[str]:
    """Each once: those of the market's import, those of its data, and the `given` ones."""
    own = [caution for part in components(market.data) for caution in part.cautions(market.data)]
    imported = [f"On import: {text}" for text in market.names("import_warnings")]
    texts = list(dict.fromkeys(" ".join(text.split()) for text in (*imported, *own, *given)))
    # A comparison repeats a case's warning with the case's name before it.
    kept = [text for text in texts if not any(text != other and text in other for other in texts)]
    return [f"Warning: {text.removesuffix('.')}." for text in kept]


def of_solve(found: Equilibrium) -> list[str]:
    """What `solve` warned of, as far as its result tells."""
    unsettled = ["Anticipated congestion did not settle"] * bool(found.unsettled_periods)
    return unsettled + (found.redispatch.cautions if found.redispatch else [])


def best_replies(deviations: Deviations | None) -> list[str]:
    """What the check covered. A gain that it found is among the warnings."""
    if deviations is None:
        return []
    is_clear = len(deviations.firms) and not deviations.warning
    clear = " No firm could raise its profit by over 1% by changing its own output."
    return [deviations.scope + clear * bool(is_clear)]


def solved(solvers: Sequence[str], residual: float) -> str:
    return (
        f"The conditions for an equilibrium were checked, and hold to a relative error of "
        f"{residual:.0e} (solver: {', '.join(solvers)})."
    )


def back_test(errors: Mapping[str, Sequence[Any]], say: Numbers) -> list[str]:
    """From the table `backtest`: outside the sample, if any was held out."""
    sample, told = "outside" if "outside" in errors["sample"] else "within", []
    where = "that the fit did not see" if sample == "outside" else "of the sample"
    kinds: dict[str, Kind] = {"price": "price", "output": "rate"}
    for quantity, kind in kinds.items():
        table = side_by_side(errors, quantity, sample)
        if keys := [key for key in LABELS if key in table]:
            first, *others = ("the " * (key != "competition") + LABELS[key] for key in keys)
            misses = (cell(table[key][0], kind) for key in keys[1:])
            beside = ", ".join(map(" by ".join, zip(others, misses, strict=True)))
            told.append(
                f"In the periods {where}, {first} misses the observed {quantity}s by "
                f"{say(table[keys[0]][0], kind)} on average; {beside}."
            )
    if sample == "within":
        told.append("No observations were held out, and errors within a sample flatter a fit.")
    return told
