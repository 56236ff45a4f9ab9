"""What a reader should know first of a comparison: what happens, to whom, why, and how surely."""

import math
from collections.abc import Sequence

import numpy as np

from misnash_pyomo.reports import trust
from misnash_pyomo.reports.case_names import case_name, input_name, value_name
from misnash_pyomo.reports.market_findings import HHI, highest
from misnash_pyomo.reports.number_formats import Kind, Numbers, capitalized, cell, same, some
from misnash_pyomo.reports.page import Headline, Part, Points
from misnash_pyomo.studies.cases import BASE
from misnash_pyomo.studies.comparison import LABELS, Comparison, case_columns, earlier, rows_of
from misnash_pyomo.studies.measures import HHI_OF_MONOPOLY
from misnash_pyomo.support.wording import counted, percent_text

KINDS: dict[str, Kind] = {
    **dict.fromkeys(LABELS, "money"), "average_price": "price", "sales": "total", "hhi": "index",
    "mhhi": "index", "lerner": "share", "pivotal": "share", "emissions": "plain",
    "permit_price": "plain",
}  # fmt: skip
_MOST_CASES_TOLD = 4
_MERGER, _REMEDY = "merger", "merger with divestiture"


class Findings:
    def __init__(self, comparison: Comparison, say: Numbers) -> None:
        self._comparison, self._say, self._table = comparison, say, case_columns(comparison)
        pairs = enumerate(zip(comparison.cases, comparison.outcomes, strict=True))
        self._solved = [k for k, (case, found) in pairs if k and found and case.value is None]

    @property
    def first_case(self) -> int:
        """The one to open with: the first that is no sweep, or else the largest change."""
        sizes = np.nan_to_num(np.abs(self._table["average_price_change"]), nan=-1)
        changed = [k for k in self._solved if sizes[k] > 0]
        return changed[0] if changed else 1 + int(sizes[1:].argmax())

    def parts(self, warnings: Sequence[str]) -> list[Part]:
        told, first = self._solved[:_MOST_CASES_TOLD], self.first_case
        what = [*map(self._what, told), *self._remedy(), *self._sweep()]
        if len(self._solved) > len(told):
            what.append(f"The table has {counted(len(self._solved) - len(told), 'more case')}.")
        is_solved = self._comparison.outcomes[first] is not None
        told = told or [first] * is_solved
        return [
            *(self._headlines(first) if is_solved else ()),
            Points("What happens", what),
            Points("Who gains and who loses", list(map(self._who, told))),
            Points("Why", list(map(self._why, told))),
            Points(trust.TITLE, self._trust(warnings)),
        ]

    def _name(self, index: int) -> str:
        return case_name(self._comparison, self._comparison.cases[index])

    def _opening(self, index: int) -> str:
        case = self._comparison.cases[index]
        if case.value is None:
            return f"With the {case.name}" if case.description else f"In {case.name}"
        return f"With {self._name(index)}, against {self._name(case.against)}"

    def _pair(self, measure: str, index: int) -> tuple[float, float]:
        values = self._table[measure]
        return values[self._comparison.cases[index].against], values[index]

    def _headlines(self, index: int) -> list[Headline]:
        other = self._name(self._comparison.cases[index].against)
        against = f"{capitalized(self._name(index))} against {other}"
        before, after = self._pair("average_price", index)
        share = f": {cell(after / before - 1, 'share', signed=True)}" if before > 0 else ""
        shown = {
            "average_price": ("average price", against + share),
            "consumer_surplus": (
                "consumer surplus",
                "What goods are worth to consumers, less their bill",
            ),
            "profits": ("profits", "Of all firms together"),
            "hhi": ("concentration (HHI)", HHI),
        }
        return [
            Headline(
                f"Change in {label}",
                self._say(self._table[f"{name}_change"][index], KINDS[name], signed=True),
                note,
            )
            for name, (label, note) in shown.items()
        ]

    def _what(self, index: int) -> str:
        say, table, prices = self._say, self._table, self._pair("average_price", index)
        text = f"{self._opening(index)}, the average price {say.moves(*prices, 'price')}."
        if self._comparison.ends and np.isfinite(low := table["average_price_change_low"][index]):
            high = say(table["average_price_change_high"][index], "price", signed=True)
            ends = f"{cell(low, 'price', signed=True)} to {high}"
            text += f" The fit's 95% range for that change is {ends}."
        nodes = rows_of(self._comparison, index, "nodes")
        changes = np.where(np.array(nodes["sales"]) > 0, nodes["price_change"], np.nan)
        if np.fmax.reduce(changes) - np.fmin.reduce(changes) > 1e-4 * abs(prices[0]):
            most = changes[np.nanargmax(np.abs(changes))]
            names = highest(nodes["node"], changes * np.sign(most))[0]
            change = say(most, "price", signed=True)
            text += f" For consumers it changes most at {some(names)}, by {change}."
        if not same(*(emissions := self._pair("emissions", index))):
            text += f" The total of emissions {say.moves(*emissions, 'plain')}."
        return text

    def _remedy(self) -> list[str]:
        found = {
            self._comparison.cases[k].name: k
            for k in self._solved
            if self._comparison.cases[k].description
        }
        if not {_MERGER, _REMEDY} <= found.keys():
            return []
        rise, left = self._table["average_price_change"][[found[_MERGER], found[_REMEDY]]]
        if not rise > 0:
            return []
        if left <= 0:
            return ["The divestiture removes all of the merger's rise in the average price."]
        if left >= rise or same(left, rise):
            return ["The divestiture removes none of the merger's rise in the average price."]
        removed = percent_text(1 - left / rise)
        return [f"The divestiture removes {removed} of the merger's rise in the average price."]

    def _who(self, index: int) -> str:
        say, case = self._say, self._comparison.cases[index]
        surplus, profits, welfare = (
            self._table[f"{name}_change"][index]
            for name in ("consumer_surplus", "profits", "welfare")
        )
        text = (
            f"{self._opening(index)}, consumers {say.gain(surplus)}, and firms "
            f"{say.gain(profits)}. Welfare, the sum for all parties, changes by "
            f"{say(welfare, 'money', signed=True)}."
        )
        firms = rows_of(self._comparison, index, "firms")
        changes = np.array(firms["profit_change"])
        for name in (name for name, parties in case.predecessors.items() if len(parties) > 1):
            at = firms["firm"].index(name)
            after = firms["profit"][at]
            text += f" The joint profit of {name} {say.moves(after - changes[at], after, 'money')}."
        # A new firm's whole profit is no gain: it is what its plants earned for their seller.
        is_new = [case.predecessors.get(name) == [] for name in firms["firm"]]
        names, most = highest(firms["firm"], np.where(is_new, np.nan, changes))
        if most > 0 and len(changes) > 1:
            merges = any(len(parties) > 1 for parties in case.predecessors.values())
            outside = merges and case.predecessors.keys().isdisjoint(names)
            verb = "gains most:" if len(names) == 1 else "gain most, each"
            text += (
                f" {some(names)}{', outside the merger,' * outside} {verb} {say(most, 'money')}."
            )
        return text

    def _why(self, index: int) -> str:
        say, comparison = self._say, self._comparison
        case = comparison.cases[index]
        now, before = comparison.outcomes[index], comparison.outcomes[case.against]
        text = f"{self._opening(index)}, the HHI {say.moves(*self._pair('hhi', index), 'index')}."
        if self._table["mhhi"][index] != self._table["hhi"][index] and case.market.count("stakes"):
            moves = say.moves(*self._pair("mhhi", index), "index")
            text += f" The modified HHI, which counts the firms' stakes in each other, {moves}."
        for parties in case.predecessors.values() if case.name == _MERGER else ():
            shares = earlier(case, before, "firms", "share", list(parties))
            if not math.isnan(added := HHI_OF_MONOPOLY * (shares.sum() ** 2 - shares @ shares)):
                text += (
                    f" Merger guidelines add up the parties' earlier shares, here to "
                    f"{percent_text(shares.sum())}, which gives a rise of {cell(added, 'index')}."
                )
        if now and before:
            idle = say.moves(sum(before.firms["withheld"]), sum(now.firms["withheld"]), "total")
            text += f" Output that is held back, though it costs less than the price, {idle}."
        return text

    def _sweep(self) -> list[str]:
        comparison, table, say, told = self._comparison, self._table, self._say, list[str]()
        if (sweep := comparison.sweep) is None:
            return []
        along = comparison.swept(np.arange(len(comparison.cases)))  # type: ignore[arg-type]
        for indices in list(along.values())[: 2 * _MOST_CASES_TOLD]:
            own = [int(k) for k in indices if not math.isnan(table["average_price_change"][k])]
            if not own:
                continue
            own.sort(key=lambda k: table["value"][k])
            first, last = own[0], own[-1]
            name = case_name(comparison, comparison.cases[first], whole=False)
            if comparison.cases[first].against:
                low, high = (end(table["average_price_change"][own]) for end in (min, max))
                told.append(
                    f"Over that range, the case {name} changes the average price by between "
                    f"{cell(low, 'price', signed=True)} and {say(high, 'price', signed=True)}."
                )
            elif first == last:
                told.append(self._what(first))
            else:
                ends = [value_name(sweep, table["value"][k]) for k in (first, last)]
                moves = {
                    m: say.moves(table[m][first], table[m][last], KINDS[m])
                    for m in ("average_price", "profits")
                }
                told.append(
                    f"As {input_name(sweep.name)} goes from {ends[0]} to {ends[1]}"
                    f"{' of its own value' * sweep.relative}{f' with {name}' * (name != BASE)}, "
                    f"the average price {moves['average_price']}. The firms' profit "
                    f"{moves['profits']}."
                )
        return told

    def _trust(self, warnings: Sequence[str]) -> list[str]:
        comparison = self._comparison
        outcomes = [outcome for outcome in comparison.outcomes if outcome]
        own = [text for outcome in outcomes for text in outcome.warnings]
        warnings = [text for text in warnings if text != comparison.deviation_warning]
        found = comparison.deviations
        gaining = [
            k for k, c in enumerate(comparison.cases) if c.name in found and found[c.name].warning
        ]
        if gaining:
            first = found[comparison.cases[gaining[0]].name].warning
            also = f" Firms could also gain in {counted(len(gaining) - 1, 'other case')}."
            own.append(f"In the case {self._name(gaining[0])}: {first}{also * (len(gaining) > 1)}")
        own += [
            f"The case {name} was not solved. {why}" for name, why in comparison.failures.items()
        ]
        fit = [trust.UNTESTED]
        if comparison.backtest:
            fit = [
                "The market was fitted to observations.",
                *trust.back_test(comparison.backtest, self._say),
            ]
        return [
            *trust.warnings_of(comparison.cases[0].market, [*own, *warnings]),
            *trust.best_replies(
                max(found.values(), key=lambda one: bool(one.warning), default=None)
            ),
            trust.solved(sorted({o.solver for o in outcomes}), max(o.residual for o in outcomes)),
            *fit,
        ]
