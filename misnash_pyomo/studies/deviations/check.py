"""Checks an equilibrium against the game in which the operator clears demand over the true grid."""

from __future__ import annotations

import numpy as np
from threadpoolctl import threadpool_limits

from misnash_pyomo.markets.components.anticipation import CONGESTION, can_be_congested
from misnash_pyomo.markets.congestion.firms import Firms
from misnash_pyomo.markets.congestion.network import Loading, Network
from misnash_pyomo.markets.declaration.data import DURATION, PERIODS, Data
from misnash_pyomo.markets.declaration.evaluation import sum_by
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.studies.deviations.clearing import Clearing
from misnash_pyomo.studies.deviations.curved import on_curves, tangent_at
from misnash_pyomo.studies.deviations.result import Deviations
from misnash_pyomo.studies.deviations.risk import estimated_gains
from misnash_pyomo.studies.deviations.search import Choice, best_reply
from misnash_pyomo.support.arrays import Floats, Indices

_SHORT_HORIZON = 48  # Up to here, every period is checked.
_FEWEST_PERIODS, _SHARE_OF_PERIODS = 24, 0.01
_MOST_FIRMS = 40  # In one period.
_ALL_WORK, _LEAST_WORK = 5_000, 100  # In small programs: of a whole check, and of one search.
_PRECISION = 1e-6  # Of a gain, as a share of the profit that it is set against.
_ROUNDING = 1e-9  # Of the market's turnover.


def check_deviations(outcome: Outcome) -> Deviations | None:
    """Each firm's best reply in the periods most at risk. None in the bilateral design."""
    market = outcome.market.flat
    if market.clearing.firms_sell:
        return None
    network = Network(market.data)
    loading = Loading(network, outcome)
    firms = Firms(outcome, loading)
    turnover = (network.points.height * loading.sales).sum(axis=1, keepdims=True)
    usual = np.maximum(firms.own_profits.mean(axis=1, keepdims=True), 0.0)
    scales = np.maximum(np.maximum(firms.profits, usual), _ROUNDING / _PRECISION * turnover)
    periods, chosen = _most_at_risk(loading, firms, np.where(scales > 0, scales, 1.0)).T

    exposures = np.zeros((len(periods), network.places))
    for firm in np.unique(chosen):
        exposures[chosen == firm] = firms.exposure(firm, periods[chosen == firm])
    gains, is_best = np.zeros(len(periods)), np.ones(len(periods), bool)
    work = max(_ALL_WORK // max(len(periods), 1), _LEAST_WORK)
    with threadpool_limits(1):  # The matrices are too small to share.
        for period in np.unique(periods):
            clearing = Clearing(loading, period, tangent_at(loading, period))
            for row in np.flatnonzero(periods == period):
                firm = chosen[row]
                conduct, precision = firms.conduct[period, firm], _PRECISION * scales[period, firm]
                choice = _choice(firms, firm, period, exposures[row])
                reply = best_reply(clearing, choice, precision / conduct, work)
                if network.points.is_curved:
                    reply = on_curves(loading, period, choice, reply, precision / conduct)
                gains[row], is_best[row] = conduct * reply.gain, reply.is_best
    gains[gains <= _PRECISION * scales[periods, chosen]] = 0.0

    durations, setting = (
        _durations(market.data)[periods],
        CONGESTION.choices[market.data[CONGESTION][0]],
    )
    return Deviations(
        period_names=market.periods,
        firm_names=market.firms,
        periods=periods,
        firms=chosen,
        profits=durations * firms.profits[periods, chosen],
        gains=durations * gains,
        scales=durations * scales[periods, chosen],
        exhaustive=is_best,
        firms_left_out=int(np.count_nonzero(firms.conduct[np.unique(periods)]) - len(periods)),
        congestion=setting if can_be_congested(market.data) else None,
    )


def _durations(data: Data) -> Floats:
    return data[DURATION] if data.count(PERIODS) else np.ones(1)


def _choice(firms: Firms, firm: int, period: int, exposure: Floats) -> Choice:
    """Money is divided by the firm's conduct, the share of a price's change that it sees."""
    own = np.flatnonzero((firms.owner == firm) & (firms.up[period] > firms.down[period]))
    curvature = firms.curvature[period, own]
    # Plants at one place with the same constant cost count as one.
    listed = [firms.site[own], firms.margins[period, own], curvature, (curvature > 0) * own]
    kinds, kind = np.unique(np.column_stack(listed), axis=0, return_inverse=True)
    down, up = (sum_by(kind, side[period, own], len(kinds)) for side in (firms.down, firms.up))
    margin, curvature = kinds[:, 1:3].T / firms.conduct[period, firm]
    return Choice(kinds[:, 0].astype(np.intp), down, up, margin, curvature, exposure)


def _most_at_risk(loading: Loading, firms: Firms, scales: Floats) -> Indices:
    """The period and the firm of each search. Price takers have none."""
    wanted = firms.conduct > 0
    count, strategic = len(wanted), np.flatnonzero(wanted.any(axis=0))
    if count <= _SHORT_HORIZON and len(strategic) <= _MOST_FIRMS:
        return np.argwhere(wanted)
    risks = np.full(wanted.shape, -np.inf)
    for firm in strategic.tolist():
        risks[:, firm] = estimated_gains(loading, firms, firm) / scales[:, firm]
    risks[~wanted] = -np.inf
    if count > _SHORT_HORIZON:
        kept = max(_FEWEST_PERIODS, round(_SHARE_OF_PERIODS * count))
        dearest = loading.prices.max(axis=1)
        wanted[np.lexsort((-dearest, -risks.max(axis=1)))[kept:]] = False
    np.put_along_axis(wanted, np.lexsort((-firms.profits, -risks))[:, _MOST_FIRMS:], False, 1)
    return np.argwhere(wanted)
