"""What a component may declare, in the words of economics. Each declaration is checked as made."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from misnash_pyomo.markets.declaration.algebra import (
    ONE,
    ZERO,
    Expression,
    IndexMap,
    IndexSet,
    Operand,
    Reference,
    Variable,
    expression,
    ranked,
    require,
)
from misnash_pyomo.markets.declaration.data import DURATION, Data
from misnash_pyomo.markets.declaration.rows import Party, Rows, block_of, owner_of, repeats
from misnash_pyomo.markets.declaration.tree import weights
from misnash_pyomo.support.arrays import Floats

Unknown = Literal["intercept", "slope"]
ReportColumn = IndexSet | IndexMap | Expression | str
# Whose money an account holds. What is paid for `resources` is used up, and so lowers welfare.
HOLDERS = ("consumers", "resources", "government", "operators")
_ACCOUNTS = {
    "consumers": "consumers", "costs": "resources", "taxes": "government",
    "congestion_rent": "operators", "arc_rent": "operators", "permit_rent": "government",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Learning:
    """What stays fixed in a firm's system during a run.

    Row by row, ε is multiplied by a weight that gives it the row's units. Arrays have an entry
    for each period and node with demand, period by period.
    """

    unknown: Unknown
    low: Floats  # δ
    high: Floats  # Δ
    sales_weight: Floats
    generation_weight: float
    theta_weight: Floats


class Payment(NamedTuple):
    """A payer of None is the market itself, whose receipts and payments cancel."""

    amount: Expression
    payer: Party | None
    payee: Party
    sets: tuple[IndexSet, ...]  # It is due for each of their members.


class Typical(NamedTuple):
    price: float
    traded: float  # In all, in one period.
    per_node: float
    least_share: float  # Against an error, anything counts as this share of its typical size.


class Model(Rows):
    """What has been declared so far.

    Components state rates and marginal amounts. The model weighs them by the periods' durations.
    """

    # The demand gives these two. The second holds sizes that measure an error in a price.
    typical: Typical
    price_scales: tuple[Expression, ...]
    beliefs: Floats | None = None  # Of firms that anticipate congestion.

    def __init__(
        self, data: Data, design: Any, learning: Learning | None, most_supply: float
    ) -> None:
        super().__init__(data)
        self.design, self.learning, self.most_supply = design, learning, most_supply
        self.accounts = dict(_ACCOUNTS)
        self.notes: list[str] = []  # What a reader of an export must know.
        self.payments: list[Payment] = []
        self.markups: list[tuple[Reference, Expression, Expression]] = []
        self.reports: list[tuple[str, dict[str, ReportColumn], tuple[IndexSet, ...]]] = []
        self.weight = self._duration = self.column(DURATION) if self.time else ONE
        # The probabilities of a period and of a scenario, and which scenarios pass through which.
        self._likelihood: Expression = ONE
        self.chance: Expression = ONE
        if self.scenarios:
            self.weight = self.parameter("weight", weights(data))
            self._likelihood = self.parameter("likelihood", self.tree.probability)
            self.chance = self.parameter("probability", self.tree.probabilities, *self.scenarios)
        self.horizon = float(weights(data).sum())  # Its expected length.
        self._balances: list[tuple[Reference, IndexMap | None, Expression]] = []
        self.supplies: list[tuple[Expression, IndexMap, Party]] = []

    @property
    def duration(self) -> Expression:
        return self.column(DURATION) if self.is_strict and self.time else self._duration

    @cached_property
    def path(self) -> Expression:
        return self.parameter("path", self.tree.paths, *self.scenarios)

    # Variables

    def decision(
        self,
        name: str,
        *sets: IndexSet,
        owner: Party | IndexSet,
        once: bool = False,
        is_rate: bool = True,
        price_factor: float = 1.0,
        **rest: Any,
    ) -> Reference:
        """What an `owner` chooses. Its row, `NAME_optimal`, is what one more unit loses."""
        party = self._party(owner)
        is_own = isinstance(party, str) or party.source in sets
        require(is_own, f"The owner of {name!r} must be given for one of its sets.")
        weight, price = self._weight(once, is_rate), self.typical.price * price_factor
        scales = tuple(weight * scale for scale in rest.pop("row_scales", (price,)))
        rest.setdefault("size", self.typical.per_node)
        return self.define(
            name, f"{name}_optimal", *sets, once=once, owner=party, row_weight=weight,
            row_scales=scales, row_size=price * self._by_period(weight, len(sets)), **rest,
        )  # fmt: skip

    def multiplier(
        self,
        name: str,
        pair: str,
        *sets: IndexSet,
        once: bool = False,
        is_rate: bool = True,
        **rest: Any,
    ) -> Reference:
        """The multiplier of `row = 0`, or with `lower=0` of `row ≥ 0`, which `constrain` fills.

        If it `is_price`, whoever adds to the row earns it. One that holds `once` for the whole
        horizon holds in each scenario.
        """
        if rest.get("is_price") and self.is_strict:
            ends = (rest.get(end, 0) for end in ("lower", "upper"))
            is_free = all(np.isin(end, (-np.inf, 0, np.inf)).all() for end in ends)
            require(
                is_free, f"The price {name!r} may have no bound but 0: nobody would pay the gap."
            )
        weight = self.chance if once else self._weight(once, is_rate)
        row_size = rest.pop("row_size", self.typical.traded) * self._by_period(weight, len(sets))
        sets = (*self.scenarios, *sets) if once else sets
        scales = tuple(weight * scale for scale in rest.pop("row_scales", ()))
        rest.setdefault("size", self.typical.price)
        return self.define(
            name,
            pair,
            *sets,
            once=once,
            weight=weight,
            row_size=row_size,
            row_scales=scales,
            **rest,
        )

    def _weight(self, once: bool, is_rate: bool) -> Expression:
        return ONE if once else self.weight if is_rate else self._likelihood

    def carried(self, level: Reference, initial: Floats, kept: Any = 1.0) -> Expression:
        """The share `kept` of a stock that the period before left, or at first the `initial` one.

        Where that is NaN, each scenario ends with the stock that it began with.
        """
        sets, is_cyclic = level.symbol.sets[len(self.time) :], np.isnan(initial)
        is_first = self.tree.is_first.reshape(-1, *[1] * len(sets)) if self.time else True
        is_given, name = is_first & ~is_cyclic, level.symbol.name
        ends, first_ends = self.tree.nodes[:, -1], self.tree.previous[self.tree.nodes[:, 0]]
        if (differs := ends != first_ends).any() and is_cyclic.any():
            # The first period follows the last of one scenario. The others must end alike.
            branches = (
                self.sets.get("branches")
                or self.subset("branches", self.scenarios[0], differs).source
            )
            own, other = (
                IndexMap(word, branches, self.time[0], places[differs])
                for word, places in (("branch_end", ends), ("trunk_end", first_ends))
            )
            free = np.where(is_cyclic, np.inf, 0.0)
            closing = self.define(
                f"closing_{name}_value", f"closing_{name}", branches, *sets, once=True, weight=ONE,
                size=self.typical.price, row_size=np.max(block_of(level).size), lower=-free,
                upper=free,
            )  # fmt: skip
            self.constrain(closing, level.at(own) - level.at(other))
        before = self.parameter("carried", kept * ~is_given, *sets) * self.previous(level)
        return before + self.parameter("initial", np.nan_to_num(initial) * is_given, *sets)

    # Rows

    def add(self, target: Reference, value: Operand) -> None:
        """Add to what one more unit of a decision loses, or to a defined row. Nothing is paid."""
        block = self._variable(target, "add")
        require(block.weight is None, f"{block.name!r} is a multiplier: use constrain.")
        require(block.total is None, f"{block.name!r} is a sum: add to what it sums instead.")
        for part in self._finite(value).summands():
            is_summed = block.owner is not None and not self._is_timed(target)
            weight = self.weight if is_summed and self._is_timed(part) else block.row_weight or ONE
            self.append(target, weight * part)

    def mark_up(self, position: Reference, rate: Expression, exposure: Expression) -> None:
        """One more unit of a firm's `position` lowers the price by `rate` on its `exposure`."""
        if self.beliefs is not None and position == self.named["position"]:
            return  # The beliefs take the place of the design's own mark-up.
        self.add(position, rate * exposure)
        self.markups.append((position, rate, exposure))
        if position == self.named["position"]:
            self.named["markup"] = self.named.get("markup", ZERO) + rate * exposure

    def cost(
        self, amount: Operand, account: str = "costs", payer: Party | IndexSet | None = None
    ) -> None:
        """What the owner of the decisions in `amount` pays: a rate, if it varies by period.

        The payer counts its own effect on any sum in it, and takes prices as given.
        """
        for part in self._finite(amount).summands():
            party = self._only_owner(part, "payer") if payer is None else self._party(payer)
            payment = self._book(part, party, account, self.time * self._is_timed(part))
            self.derive(payment.amount, ONE, payment.sets, party)

    def pay(self, rate: Operand, payer: Party | IndexSet, payee: Party | IndexSet) -> None:
        """Book a payment in each period that nobody counts when deciding."""
        for part in self._finite(rate).summands():
            self._book(part, self._party(payer), payee, self.time)

    def constrain(
        self, multiplier: Reference, value: Operand, account: Party | IndexSet | None = None
    ) -> None:
        """Add terms to a constraint, and the multiplier's terms to the rows of their decisions.

        Where the multiplier is a price, a term's owner earns it; on a constant, `account` does.
        """
        block = self._variable(multiplier, "constrain")
        require(block.weight is not None, f"{block.name!r} is no multiplier.")
        for part in self._finite(value).summands():
            payee = self._earner(part, account, "account") if block.is_price else None
            if self.scenarios and self.scenarios[0] in multiplier.sets and self._is_timed(part):
                part = self.path * part
            part = (block.weight or ONE) * part
            sets = ranked(*part.sets, *multiplier.sets)
            self.append(multiplier, part)
            self.derive(part, -multiplier, sets, None)
            if payee is not None:
                is_spanned = isinstance(payee, str) or payee.source in sets
                require(is_spanned, f"The account in {block.name!r} must be given for its sets.")
                self.payments.append(Payment(part * multiplier, None, payee, sets))

    def balance(
        self, multiplier: Reference, place: IndexMap | None = None, weight: Expression = ONE
    ) -> None:
        """Make a constraint add up all that is supplied, by firm if it has the firms as a set.

        `place` maps the nodes to its set of places, if it has one. `weight` is by node.
        """
        self._balances.append((multiplier, place, weight))

    def supply(
        self, amount: Operand, node: IndexMap, owner: Party | IndexSet | None = None
    ) -> None:
        """Feed `amount` into the market at `node`, or take it out if it is negative."""
        node = node.itself if isinstance(node, IndexSet) else node
        require(getattr(node, "target", None) is self.nodes, "A supply needs a map to the nodes.")
        for part in self._finite(amount).summands():
            party = self._earner(part, owner, "owner")
            if self.is_strict:
                cause = "In the bilateral design, only firms supply."
                require(not (self.design.firms_sell and isinstance(party, str)), cause)
                sets = {*part.sets, node.source}
                is_spanned = isinstance(party, str) or party.source in sets
                require(is_spanned, "The owner of a supply must be given for one of its sets.")
            self.supplies.append((part, node, party))

    def close_balances(self) -> None:
        for multiplier, place, weight in self._balances:
            for amount, node, owner in self.supplies:
                maps = [node.then(place)] if place else []
                if self.firms in multiplier.sets:
                    if isinstance(owner, str):
                        continue
                    maps.append(owner)
                share = weight.at(node, *maps[bool(place) :])
                # A balance without places still counts an amount at each of its nodes.
                times = repeats([node.source], multiplier.at(*maps), share, amount)
                self.constrain(multiplier.at(*maps), share * amount * times, owner)

    def worth_of_supply(self) -> Expression:
        """What a firm earns by one more unit at a node, in all the balances together."""
        worth: Expression = ZERO
        for multiplier, place, weight in self._balances:
            each = weight * (multiplier.at(place) if place else multiplier)
            if {*each.sets} - {*self.time, self.firms, self.nodes}:
                each = self.total(f"{multiplier.symbol.name}_at_node", each, self.firms, self.nodes)
            worth += each
        return worth

    # Money and results

    def receipts(self) -> Iterator[tuple[Expression, Party, tuple[IndexSet, ...]]]:
        """Both sides of each payment: what a party gets, summed over some sets."""
        for amount, payer, payee, sets in self.payments:
            yield amount, payee, sets
            if payer is not None:
                yield -amount, payer, sets

    def account(self, name: str, holder: str) -> str:
        """Open an account for a `holder`: consumers, resources, government or operators."""
        require(holder in HOLDERS, f"The holder of {name!r} must be one of {', '.join(HOLDERS)}.")
        is_free = name != "profits" and self.accounts.setdefault(name, holder) == holder
        require(is_free, f"The account {name!r} has another holder.")
        return name

    def report(self, table: str, /, **columns: ReportColumn) -> None:
        """Add columns to a table of results, or rows if it has columns of just these names."""
        is_name = re.fullmatch(r"[a-z][a-z0-9_]*", table) and table not in ("profits", "summary")
        require(is_name and columns, f"A table of results cannot be {table!r}, or be empty.")
        sets = ranked(*(index for column in columns.values() for index in _sets(column)))
        if earlier := [(given, own) for name, given, own in self.reports if name == table]:
            headings, own = {h for given, _ in earlier for h in given}, earlier[0][1]
            if columns.keys() == headings:
                fits = (set(self.time) <= {*own}) == (set(self.time) <= {*sets})
            else:
                is_new = not (self.is_strict and headings & columns.keys())
                fits = is_new and {*sets} <= {*own} and all(o == own for _, o in earlier)
                sets = own
            require(fits, f"The columns {', '.join(columns)} do not fit the table {table!r}.")
        self.reports.append((table, columns, sets))

    def _book(
        self, amount: Expression, payer: Party, payee: Party | IndexSet, time: tuple[IndexSet, ...]
    ) -> Payment:
        payee = self._party(payee)
        sources = (party.source for party in (payer, payee) if isinstance(party, IndexMap))
        sets = ranked(*time, *amount.sets, *sources)
        self.payments.append(Payment(self.weight * amount if time else amount, payer, payee, sets))
        return self.payments[-1]

    def _party(self, given: Party | IndexSet) -> Party:
        party = given.itself if isinstance(given, IndexSet) else given
        if isinstance(party, str):
            known = ", ".join(self.accounts)
            require(party in self.accounts, f"Open the account {party!r}, or use one of {known}.")
        else:
            is_firms = isinstance(party, IndexMap) and party.target is self.firms
            require(is_firms, "A party is an account, the firms, or a map to the firms.")
        return party

    def _only_owner(self, part: Expression, argument: str) -> Party:
        owners = {owner_of(v) for v in part.variables if block_of(v).owner is not None}
        names = ", ".join(dict.fromkeys(found.symbol.name for found in part.references))
        require(
            len(owners) == 1,
            f"A term of {names or 'numbers'} has no one owner: give its {argument}.",
        )
        return owners.pop()

    def _earner(self, part: Expression, given: Party | IndexSet | None, argument: str) -> Party:
        """Who is paid a price for a term. It must be the one party who counts that price."""
        if not part.is_variable:
            return self._only_owner(part, argument) if given is None else self._party(given)
        for found in filter(lambda found: found.is_variable, part.references):
            require(
                isinstance(found.symbol, Variable) and found.symbol.owner is not None,
                f"Nobody chooses {found.symbol.name!r}, so nobody earns a price on it. Give the "
                "decisions themselves: they are summed as they stand.",
            )
        return self._only_owner(part, "parts one by one")

    def _variable(self, target: Any, method: str) -> Variable:
        is_variable = isinstance(target, Reference) and isinstance(target.symbol, Variable)
        require(is_variable, f"The first argument of {method} must be a variable.")
        return block_of(target)

    def _is_timed(self, value: Expression) -> bool:
        return any(m.target in self.time for found in value.references for m in found.maps)


def _sets(column: ReportColumn) -> tuple[IndexSet, ...]:
    if isinstance(column, IndexMap | IndexSet):
        return (column.source if isinstance(column, IndexMap) else column,)
    return () if isinstance(column, str) else expression(column).sets
