"""Each node's demand curve, estimated from a history of sales and prices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.learning.estimation.calendar_effects import EFFECTS, calendar_effect, periods_of
from misnash_pyomo.learning.estimation.demand_curve import (
    FITTED,
    Curve,
    Sample,
    Variable,
    fit_curve,
    fit_isoelastic,
)
from misnash_pyomo.learning.estimation.fitted_market import (
    Fitted,
    exponents,
    with_elasticities,
    with_lines,
)
from misnash_pyomo.learning.estimation.intervals import Interval
from misnash_pyomo.learning.estimation.pooled import fit_pooled
from misnash_pyomo.learning.estimation.price_history import PriceHistory, read_history
from misnash_pyomo.learning.estimation.regression import ERRORS
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import counted, listed

if TYPE_CHECKING:
    import pandas

_WEAK_FIRST_STAGE = 10  # Staiger and Stock's (1997) rule of thumb.
_MOST_CATEGORIES = 400  # Each is a column of the regression.
_CAUSES = {
    "too few periods": (
        "too few periods have both a price and sales. It takes 3, and one more for each control "
        "and each further instrument"
    ),
    "constant sales": "sales never varied apart from the controls, so the slope is not identified",
    "constant price": "prices never varied apart from the controls, so nothing is identified",
    "idle instruments": "the instruments do not vary apart from the controls, or move nothing",
    "no elasticity": "the mean price or the sales are not positive, so there is no elasticity",
    "wrong sign": (
        "prices do not fall as sales rise. That happens when demand itself shifted between "
        "periods, so that the data traces supply. It takes an instrument that moves supply alone, "
        "and controls for what moves demand"
    ),
}
_BIAS_NOTE = (
    "With no instrument the slope may be biased: where demand itself shifted, least squares finds "
    "it too flat, and the interval does not show that. Name something that moves supply alone "
    "with --instrument (in Python, instruments=)."
)


@dataclass(frozen=True, eq=False, repr=False)
class DemandFit:
    """What `fit_demand` found, per node. Values are NaN wherever `status` is not "fitted".

    Attributes:
        nodes: The nodes' names.
        intercept: With `slope` and `elasticity`: `value`, `standard_error`, `low` and `high`.
        slope: Positive. For isoelastic demand, the line is the tangent at the mean.
        elasticity: At the mean price and sales; negative.
        first_stage_f: The F statistic of the instruments, NaN without any.
        lags: Those of the Newey-West errors.
        observations: The periods that had every value.
        status: "fitted", or why not.
        market: The market that was given, with the fitted curves in place of its own.
        notes: What to keep in mind, such as a possible bias.
    """

    nodes: list[str]
    intercept: Interval
    slope: Interval
    observations: Indices
    status: list[str]
    market: Market | None
    elasticity: Interval
    first_stage_f: Floats
    lags: Indices
    notes: list[str]
    _curves: Sequence[Curve]

    def table(self) -> pandas.DataFrame:
        """One row per node, with a `note` where the slope is in doubt."""
        import pandas

        def columns(name: str) -> dict[str, Floats]:
            headings = [name, *(f"{name}_{part}" for part in Interval._fields[1:])]
            return dict(zip(headings, getattr(self, name), strict=True))

        doubt = "no instrument: the slope may be biased" if _BIAS_NOTE in self.notes else ""
        notes = np.where(self.first_stage_f < _WEAK_FIRST_STAGE, "weak instruments", doubt)
        return pandas.DataFrame(
            {"node": self.nodes, **columns("intercept"), **columns("slope")}
            | {"observations": self.observations, "status": self.status, **columns("elasticity")}
            | {"first_stage_f": self.first_stage_f, "lags": self.lags, "note": notes}
        )

    def coefficients(self) -> pandas.DataFrame:
        """Every term of each node's regression, as an econometrics package would list it."""
        import pandas

        rows = [
            (node, term, *values)
            for node, curve in zip(self.nodes, self._curves, strict=True)
            for term, values in curve.terms.items()
        ]
        return pandas.DataFrame(rows, columns=["node", "term", *Interval._fields])

    def __repr__(self) -> str:
        doubt = "; with no instrument, slopes may be biased" if _BIAS_NOTE in self.notes else ""
        return f"<DemandFit: {self.status.count(FITTED)} of {len(self.nodes)} nodes fitted{doubt}>"


def fit_demand(
    history: Any,
    market: Market | None = None,
    *,
    sales: Any = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    instruments: Sequence[str] | str = (),
    controls: Sequence[str] | str = (),
    effects: Sequence[str] | str = (),
    isoelastic: bool = False,
    pooled: bool = False,
    errors: str = "persistent",
) -> DemandFit:
    """Estimate each node's demand curve, by two-stage least squares if there are instruments.

    Args:
        history: A file or pandas table of prices and sales, or a list of them.
        market: Gives the nodes and the form of their demand, which is otherwise linear.
        sales: Tables of sales whose columns are headed by zones alone.
        columns: The headings of `step`, `node`, `price` and `sales`, where they do not say.
        day_first: Whether 01/02/2031 is in February. Needed only where the dates do not show it.
        instruments: The headings of what moves supply and not demand, such as a fuel price.
        controls: The headings of what moves demand. A column of text becomes dummies.
        effects: Any of "hour", "weekday" and "month", for a history with timestamps.
        isoelastic: Fit a constant elasticity, by logarithms, at every node.
        pooled: Fit one elasticity for all nodes, where each alone is too noisy.
        errors: "persistent" (Newey-West), "robust" (White) or "independent" (classical).

    Example:
        ```python
        history = pd.DataFrame(
            {"step": range(4), "price": [75, 64, 57, 46], "sales": [40, 50, 60, 70]}
        ).assign(outage=[1, 1, 0, 0])
        print(mn.fit_demand(history, instruments=["outage"]).table())
        ```
    """
    if not (market is None or isinstance(market, Market)):
        raise InputError(f"market must be a Market, not {type(market).__name__}.")
    if market is not None and market.scenarios:
        raise InputError("A history has no scenarios. Fit demand to a market without them.")
    instruments, controls, effects = map(_names, (instruments, controls, effects))
    _check_choices(instruments, controls, effects, errors)
    data = read_history(
        history, market, sales=sales, columns=columns, day_first=day_first, needs_sales=True,
        extra=[*instruments, *controls],
    )  # fmt: skip
    period = periods_of(data, market)
    moving, shifting = _variables(data, instruments), _variables(data, controls)
    shifting |= {name: calendar_effect(data, name) for name in effects}
    notes = [*data.notes, *[_BIAS_NOTE] * (not instruments)]
    if market is not None and len(market.durations) > _MOST_CATEGORIES:
        notes.append(
            "The market has too many periods for an effect each. Give --effect (effects=)."
        )
    elif market is not None and market.periods:
        shifting["period"] = Variable(period, market.periods)

    nodes, in_logs = list(data.nodes), _is_isoelastic(market, isoelastic)
    rows = _complete_rows(data, period, in_logs=in_logs)
    samples = {}
    for w in range(len(nodes)) if market is None else market.demand_nodes.tolist():
        own = rows[w]
        parts = ({n: Variable(v[own], x) for n, (v, x) in d.items()} for d in (moving, shifting))
        samples[w] = Sample(data.price[own], data.sales[own], *parts)
    powers = None
    if not in_logs:
        powers = np.ones(len(nodes)) if market is None else exponents(market)[list(samples)]
    if pooled:
        time = data.step if data.period is None else data.step * (period.max() + 1) + period
        found = fit_pooled(list(samples.values()), [time[rows[w]] for w in samples], powers, errors)
    elif powers is None:
        found = [fit_isoelastic(sample, errors) for sample in samples.values()]
    else:
        found = [fit_curve(*pair, errors) for pair in zip(samples.values(), powers, strict=True)]
    by_node = dict(zip(samples, found, strict=True))
    curves = [by_node.get(w, Curve("no demand")) for w in range(len(nodes))]
    fitted = {
        w: Fitted(curves[w], sample.price, sample.sales, period[rows[w]])
        for w, sample in samples.items()
        if curves[w].status == FITTED
    }

    def gathered(name: str) -> Any:
        return np.array([getattr(curve, name) for curve in curves]).T

    fit = DemandFit(
        nodes=nodes,
        intercept=Interval(*gathered("intercept")),
        slope=Interval(*gathered("slope")),
        observations=np.array([len(own) for own in rows]),
        status=[curve.status for curve in curves],
        market=market and (with_elasticities if in_logs else with_lines)(market, fitted),
        elasticity=Interval(*gathered("elasticity")),
        first_stage_f=gathered("first_stage"),
        lags=gathered("lags"),
        notes=notes,
        _curves=curves,
    )
    _warn_of_doubts(fit, pooled=pooled)
    return fit


def _names(given: Sequence[str] | str | None) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    try:
        return list(dict.fromkeys(names))
    except TypeError:
        raise InputError(
            f"Name instruments, controls and effects in lists, not as {given!r}."
        ) from None


def _check_choices(
    instruments: list[str], controls: list[str], effects: list[str], errors: str
) -> None:
    if not all(isinstance(name, str) for name in (*instruments, *controls)):
        raise InputError("Instruments and controls are named by the headings of their columns.")
    if both := [name for name in instruments if name in controls]:
        raise InputError(f"{listed(both)} cannot be both an instrument and a control.")
    if unknown := [name for name in effects if name not in EFFECTS]:
        raise InputError(f"There are effects for {listed(EFFECTS)}, and none for {unknown[0]!r}.")
    if errors not in ERRORS:
        raise InputError(f"errors must be one of {listed(ERRORS)}, not {errors!r}.")


def _variables(data: PriceHistory, names: Sequence[str]) -> dict[str, Variable]:
    for name in names:
        if len(data.labels[name]) > _MOST_CATEGORIES:
            raise InputError(
                f"The column {name!r} holds text with {len(data.labels[name]):,} different "
                f"values, and each would need a dummy. The limit is {_MOST_CATEGORIES:,}."
            )
    return {name: Variable(data.extra[name], data.labels[name]) for name in names}


def _is_isoelastic(market: Market | None, asked: bool) -> bool:
    own = np.zeros(1, bool) if market is None else market.exponent[..., market.demand_nodes] < 0
    if own.any() and not own.all() and not asked:
        raise InputError(
            "The market has both linear and isoelastic demand, and a fit has one form. Give "
            "--isoelastic (isoelastic=True) to make all of it isoelastic."
        )
    return bool(asked or own.any())


def _complete_rows(data: PriceHistory, period: Indices, *, in_logs: bool) -> list[Indices]:
    """For each node, the entries that have every value."""
    usable = ~np.isnan(data.price + data.sales)
    if outside := int((usable & (period < 0)).sum()):
        warn(f"Left out {counted(outside, 'observation')} in none of the market's periods.")
    usable &= period >= 0
    for name, values in data.extra.items():
        if lacking := int((usable & np.isnan(values)).sum()):
            warn(f"Left out {counted(lacking, 'observation')} with no value of {name!r}.")
        usable &= ~np.isnan(values)
    has_no_log = usable & in_logs & ~((data.price > 0) & (data.sales > 0))
    if count := int(has_no_log.sum()):
        warn(
            f"Left out {counted(count, 'observation')} whose price or sales are not positive, as "
            "isoelastic demand needs. That may bias the fit."
        )
    entries = np.flatnonzero(usable & ~has_no_log)
    ends = np.cumsum(np.bincount(data.node[entries], minlength=len(data.nodes)))
    return np.split(entries[np.argsort(data.node[entries], kind="stable")], ends[:-1])


def _warn_of_doubts(fit: DemandFit, *, pooled: bool) -> None:
    def nodes(where: Any) -> list[str]:
        return [fit.nodes[w] for w in np.flatnonzero(where)]

    kept = "" if fit.market is None else " The market keeps its own curve there."
    for name, cause in _CAUSES.items():
        if failed := nodes(np.array(fit.status) == name):
            warn(f"No demand curve was fitted at {listed(failed)}: {cause}.{kept}")
    if weak := nodes(fit.first_stage_f < _WEAK_FIRST_STAGE):
        warn(
            f"The instruments are weak at {listed(weak)}: the first stage's F is below "
            f"{_WEAK_FIRST_STAGE}, as low as {np.nanmin(fit.first_stage_f):.3g}. Neither the slope "
            "nor its interval can be trusted."
        )
    if vague := nodes((fit.slope.low <= 0) | (fit.elasticity.high >= 0)):
        can_pool = not pooled and fit.status.count("no demand") < len(fit.nodes) - 1
        cure = " --pooled (pooled=True) fits one elasticity for all nodes." * can_pool
        warn(
            f"The slope at {listed(vague)} is weakly identified: its 95% interval reaches 0.{cure}"
        )
