"""The rows of all that firms decide, as sparse matrices, with the network and mark-ups left out."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.components.registry import components
from misnash_pyomo.markets.components.risk import Risk
from misnash_pyomo.markets.congestion.network import Network
from misnash_pyomo.markets.declaration.algebra import IndexSet, Reference, shape_of
from misnash_pyomo.markets.declaration.evaluation import positions, sum_by
from misnash_pyomo.markets.declaration.rows import block_of, owner_of
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.support.arrays import Floats, Indices

_CLEARING = {
    "total_sales", "nodal_price", "net_output", "price_effect", "exposure", "exposure_effect",
    "flow", "loop_price", "angle", "shipment", "arc_fee", "trade", "forward_value",
    "backward_value", "new_line_capacity", "new_arc_capacity",
}  # fmt: skip


class Supply:
    """Linear around an outcome, in the equations' own units.

    At `x` the rows are `rows + (diagonal + coupling)·(x − start)`, less what the variables that
    feed the market are `paid`. Those are listed by period in `feeding`, which is filled up with
    a last variable that nothing depends on. Each has a `site`, which is a firm at a place.
    """

    def __init__(self, network: Network, outcome: Outcome) -> None:
        equations, x = _with_risk_held(outcome)
        model, problem = equations.model, MarketProblem(equations)
        values, (size, row_size) = problem.values(x), equations.units()
        is_kept, is_multiplier = np.zeros((2, equations.size), bool)
        for block in equations.variables:
            is_kept[equations.part(block)] = _is_own(block.whole())
            is_multiplier[equations.part(block)] = block.weight is not None
        is_kept &= problem.lower < problem.upper
        number, count = np.cumsum(is_kept) - 1, np.count_nonzero(is_kept)

        def kept(whole: Floats, last: float) -> Floats:
            return np.append(whole[is_kept], last)

        terms = [t for t in model.terms if all(map(_is_own, (t.target, *t.value.variables)))]
        self.rows = kept(equations.write_rows(values, np.empty(len(x)), terms) / row_size, 0.0)
        self.start, self.is_multiplier = kept(x / size, 0.0), kept(is_multiplier, False)
        self.lower, self.upper = (
            kept(problem.lower / size, -np.inf),
            kept(problem.upper / size, np.inf),
        )

        inner, outer = [([count], [count], [1.0])], []
        balance, own_terms = block_of(model["nodal_price"]), set(map(id, terms))
        for term, variable, value in equations.entries:
            is_feeding = term.target.symbol is balance and _is_own(variable)
            if not (is_feeding or id(term) in own_terms):
                continue
            row, column = (problem.places(part, term.sets) for part in (term.target, variable))
            used = is_kept[column] & (is_kept[row] | is_feeding)
            row, column = row[used], column[used]
            slopes = values.spread(value, term.sets).ravel()[used]
            if is_feeding:
                period, place = np.divmod(row - equations.part(balance).start, network.places)
                site = _firms(variable, term.sets)[used] * network.places + place
                rates = slopes / values.spread(model.weight, term.sets).ravel()[used]
                fed, paid = rates * size[column] / network.quantity, slopes / row_size[column]
                outer.append((period, site, number[column], fed, paid * network.price))
            else:
                inner.append((number[row], number[column], slopes * size[column] / row_size[row]))

        row, column, slopes = map(np.concatenate, zip(*inner, strict=True))
        jacobian = sparse.csr_array((slopes, (row, column)), (count + 1,) * 2)
        self.diagonal = jacobian.diagonal()
        self.coupling = jacobian - sparse.diags_array(self.diagonal)

        period, site, column, fed, paid = map(np.concatenate, zip(*outer, strict=True))
        sites, site = np.unique(site, return_inverse=True)
        self.firm, self.place = np.divmod(sites, network.places)
        order = np.argsort(period, kind="stable")
        cells = period[order], np.arange(len(order)) - np.searchsorted(period[order], period[order])

        def by_period(listed: Any, filler: Any) -> Any:
            table = np.full((network.periods, cells[1].max(initial=0) + 1), filler, listed.dtype)
            table[cells] = listed[order]
            return table

        self.feeding, self.site = by_period(column, count), by_period(site, 0)
        self.fed, self.paid = by_period(fed, 0.0), by_period(paid, 0.0)

    def at_sites(self, values: Floats, periods: Indices) -> Floats:
        """By period, the sums at each site of values that belong to the feeding variables."""
        count = len(self.firm)
        cells = np.arange(len(periods))[:, None] * count + self.site[periods]
        return sum_by(cells.ravel(), values.ravel(), len(periods) * count).reshape(-1, count)


def _is_own(reference: Reference) -> bool:
    return reference.symbol.name not in _CLEARING


def _firms(variable: Reference, sets: tuple[IndexSet, ...]) -> Indices:
    """Who owns the variable at each member of `sets`, or −1 for an account."""
    owner = owner_of(variable)
    firms = -1 if isinstance(owner, str) else positions([owner], sets)
    return np.broadcast_to(firms, shape_of(sets)).ravel()


def _with_risk_held(outcome: Outcome) -> tuple[Equations, Floats]:
    """The equations and the point, with each firm's weights on the scenarios as they are."""
    equations, weights = outcome.equations, outcome.value("tail_weight")
    if weights is None:
        return equations, outcome.x
    parts = [Risk(weights) if isinstance(p, Risk) else p for p in components(equations.model.data)]
    held = Equations(equations.market, parts=parts, beliefs=equations.beliefs)
    return held, held.start_near(equations, outcome.x)
