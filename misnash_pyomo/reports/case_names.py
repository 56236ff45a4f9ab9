"""The cases and inputs of a comparison, in a reader's words."""

from misnash_pyomo.studies.cases import Case
from misnash_pyomo.studies.comparison import Comparison
from misnash_pyomo.studies.sweep import CONTRACT_COVER, Sweep


def input_name(name: str) -> str:
    """Such as "the cost of plant Coal" for `plants.cost.Coal`."""
    if name == CONTRACT_COVER:
        return "the share of output sold forward"
    table, _, rest = name.partition(".")
    column, _, row = rest.partition(".")
    if not column or table == "settings":
        return f"the {(column or table).replace('_', ' ')}"
    whose = f"{table.removesuffix('s')} {row}" if row else f"the {table}"
    return f"the {column.replace('_', ' ')} of {whose}"


def value_name(sweep: Sweep, value: float) -> str:
    if sweep.name == CONTRACT_COVER:
        return f"{100 * value:.10g}%"
    return f"{value:,.10g}{'%' * sweep.relative}"


def case_name(comparison: Comparison, case: Case, *, whole: bool = True) -> str:
    """Unless `whole`, without the first swept input."""
    if case.value is None:
        return case.name
    parts = [own for own in _structures(comparison) if case.name.startswith(f"{own}, ")][-1:]
    values = case.value, case.second_value
    for sweep, value in list(zip(comparison.sweeps, values, strict=False))[not whole :]:
        text = value_name(sweep, value or 0.0)
        named = f"{input_name(sweep.name).removeprefix('the ')} {'at ' * sweep.relative}{text}"
        parts.append(f"{text} sold forward" if sweep.name == CONTRACT_COVER else named)
    return ", ".join(parts) or "base"


def _structures(comparison: Comparison) -> list[str]:
    return sorted((case.name for case in comparison.cases[1:] if case.value is None), key=len)
