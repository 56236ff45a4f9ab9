"""The cases of a comparison: which markets are solved, and which is measured against which."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.ownership import divested, merged, merged_name, staked
from misnash_pyomo.studies.sweep import CONTRACT_COVER, Sweep
from misnash_pyomo.support.errors import InputError, warn

BASE = "base"
_NEW_BUYER = "buyer"


@dataclass(frozen=True)
class Case:
    name: str
    market: Market
    structure: str  # The name without the first swept input.
    against: int = 0  # The index of the case that its changes are measured from.
    description: str = ""
    # For a firm that the other case lacks, the firms there whose place it takes.
    predecessors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    value: float | None = None  # Of the first swept input.
    second_value: float | None = None
    cover: float | None = None  # Contracts follow from a solve, so the worker adds them.
    keeps_tables: bool = False
    checks_replies: bool = True


def plan(
    market: Market,
    others: Any,
    merge: Sequence[str],
    divest: Sequence[str],
    buyer: str | None,
    stake: Any,
    sweeps: Sequence[Sweep],
) -> list[Case]:
    """The base case first. All the cases are repeated at each value, or pair, of the sweeps."""
    structures = [Case(BASE, market, BASE)]
    structures += [Case(name, other, name) for name, other in _named(others).items()]
    for other in structures[1:]:
        own, base = other.market.durations.sum(), market.durations.sum()
        if not math.isclose(own, base):
            warn(
                f"The periods of {other.name!r} last {own:g} in all, and those of the base case "
                f"{base:g}. Profits, welfare and other totals do not compare."
            )
    structures += _new_owners(market, _names("merge", merge), _names("divest", divest), buyer)
    if bought := _stakes(stake):
        held = (f"{holder} holds {100 * share:g}% of {firm}." for holder, firm, share in bought)
        structures.append(Case("stake", staked(market, bought), "stake", 0, " ".join(held)))
    cases = list(structures)
    for labels in product(*(sweep.values for sweep in sweeps)) if sweeps else ():
        swept_base = len(cases)
        cases += [_swept(case, sweeps, labels, swept_base) for case in structures]
    names = [case.name for case in cases]
    if len(cases) == 1:
        raise InputError(
            "There is nothing to compare the market with. Give other markets, firms to merge, "
            "plants to divest, a stake or an input to sweep."
        )
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two cases are called {twice!r}. Give the market another name.")
    return cases


def _swept(case: Case, sweeps: Sequence[Sweep], labels: Sequence[str], swept_base: int) -> Case:
    """The case at one point of the sweeps, where the base case has the index `swept_base`."""
    point = list(zip(sweeps, labels, strict=True))
    own = [] if case.name == BASE else [case.name]
    inputs = [f"{sweep.name} {label}" for sweep, label in point]
    values = {sweep.name: sweep.values[label] for sweep, label in point}
    name, market = ", ".join(own + inputs), case.market
    try:
        for sweep in sweeps:
            market = sweep.applied(market, values[sweep.name])
    except InputError as error:
        raise InputError(f"In the case {name!r}: {error}") from None
    value, second, *_ = *values.values(), None
    return replace(
        case, name=name, market=market, structure=", ".join([case.name, *inputs[1:]]),
        against=swept_base if own else 0, value=value, second_value=second,
        cover=values.get(CONTRACT_COVER),
    )  # fmt: skip


def _new_owners(market: Market, merge: list[str], divest: list[str], buyer: Any) -> list[Case]:
    """A divestiture that comes with a merger is its remedy, and follows it."""
    cases = []
    predecessors: dict[str, Sequence[str]] = {}
    if buyer is not None and not (divest and isinstance(buyer, str) and buyer.strip()):
        raise InputError("A buyer needs a name, and plants or stores to divest.")
    if merge:
        market, name = merged(market, merge), merged_name(merge)
        predecessors[name] = merge
        parties = f"{', '.join(merge[:-1])} and {merge[-1]}"
        text = f"{parties} act as one firm, with all their plants, stores and contracts."
        cases.append(Case("merger", market, "merger", 0, text, dict(predecessors)))
    if divest:
        if buyer in merge:
            raise InputError(f"The buyer {buyer!r} is a party to the merger. Name another firm.")
        buyer = buyer or _NEW_BUYER
        if is_new := buyer not in market.firms:
            predecessors[buyer] = []
        who = f"A new firm, {buyer}," if is_new else buyer
        text = f"{who} takes over {', '.join(divest)}. Contracts stay with the sellers."
        name = "merger with divestiture" if merge else "divestiture"
        cases.append(Case(name, divested(market, divest, buyer), name, 0, text, predecessors))
    return cases


def _names(argument: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else given
    try:
        if all(isinstance(name, str) for name in names):
            return [str(name) for name in names]
    except TypeError:
        pass
    raise InputError(f"{argument} takes a list of names, not {given!r}.")


def _stakes(given: Any) -> list[tuple[str, str, float]]:
    """From one `(holder, firm, share)` or several. A share may be a text such as `"25%"`."""
    try:
        rows = [given] if len(given) and isinstance(given[0], str) else given
        stakes = [(str(holder), str(firm), _share(share)) for holder, firm, share in rows]
    except InputError:
        raise
    except (TypeError, ValueError, LookupError):
        raise InputError(f"A stake is a holder, a firm and a share, not {given!r}.") from None
    if len({stake[:2] for stake in stakes}) < len(stakes):
        raise InputError("A holder's stake in one firm is given twice.")
    return stakes


def _share(given: Any) -> float:
    is_percent = isinstance(given, str) and given.strip().endswith("%")
    share = float(given.strip()[:-1]) / 100 if is_percent else float(given)
    if not 0 <= share < 1:
        raise InputError(
            f"A stake's share must be at least 0 and below 1, as 0.25 or 25% is, not {given}. "
            "To buy the whole of a firm, merge with it."
        )
    return share


def _named(others: Any) -> dict[str, Market]:
    if others is None:
        return {}
    if isinstance(others, Market):
        return {"other": others}
    if isinstance(others, list | tuple):
        others = {f"other {number}": other for number, other in enumerate(others, 1)}
    if not isinstance(others, Mapping) or not all(isinstance(m, Market) for m in others.values()):
        raise InputError("others takes a Market, or a list or a dict of them: use read_market.")
    return {str(name): other for name, other in others.items()}
