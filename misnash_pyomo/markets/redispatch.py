"""After a zonal market, the operator moves plants at least cost until the flows fit the lines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from misnash_pyomo.markets.components import arcs, emissions, grid, investment, plants, ramps
from misnash_pyomo.markets.components.demand import Demand
from misnash_pyomo.markets.components.designs.pool import Pool
from misnash_pyomo.markets.components.designs.zonal import within_zones
from misnash_pyomo.markets.congestion.ptdf import ptdf
from misnash_pyomo.markets.declaration.algebra import IndexSet
from misnash_pyomo.markets.declaration.data import DURATION, Data
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.redispatch_results import Redispatch
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import NotSolvedError, warn
from misnash_pyomo.support.wording import number_text

_ROUNDING = 1e-7  # Of a node's typical sales.
# Of several cheapest redispatches, the one that moves least. A plant's typical output moved adds
# this share of a typical price to its cost, which is far below any real difference in costs.
_RELUCTANCE = 1e-5
_LOST_ISOELASTIC = 100  # Times the reference price, since such demand has no intercept.


def redispatched(cleared: Outcome, solved: Callable[[Equations], Floats]) -> Redispatch:
    """Periods whose flows already fit stay as they are, unless a ramp needs them."""
    model, points = cleared.equations.model, cleared.equations.points
    data, least = _with_new_capacity(cleared), _ROUNDING * model.typical.per_node
    before = {name: cleared.value(name) for name in ("generation", "total_sales", "shipment")}
    before["total_sales"] = np.where(before["total_sales"] > least / 100, before["total_sales"], 0)
    worth = np.where(points.isoelastic, _LOST_ISOELASTIC * points.height, points.intercept)

    factors, injections = ptdf(data), _injections(cleared, ())
    flows, shadow_prices = factors.flows(injections), 0.0
    stranded = injections @ (factors.parts[:, None] == np.unique(factors.parts))
    forced = within_zones(data) * data[arcs.MINIMUM]
    fits = np.ones(flows.shape[:-1], bool)
    for excess in np.abs(flows) - data[grid.LIMIT], np.abs(stranded), forced:
        fits &= (excess <= least).all(axis=-1)

    after = before
    if not fits.all():
        held = _beyond_ramps(model, data, fits)
        operator = _Operator(before, _injections(cleared, tuple(before)), worth, held)
        parts = Demand(), operator, plants.Plants(), ramps.Ramps(), grid.Grid(), arcs.Arcs()
        equations = Equations(Market.from_data(data), parts=(*parts, emissions.Emissions()))
        try:
            moved = Outcome(equations=equations, x=solved(equations))
        except NotSolvedError as error:
            cause = f"The zones clear, but no redispatch was found that fits the lines. {error}"
            raise NotSolvedError(cause, error.solution) from None
        after = {name: moved.value(name) for name in before}
        flows = np.where(held[..., None], flows, moved.value("flow"))
        shadow_prices = moved.value("shadow_price")
    return _account(cleared, before, after, worth, flows, shadow_prices + np.zeros(flows.shape))


def _account(
    cleared: Outcome,
    before: dict[str, Any],
    after: dict[str, Any],
    worth: Floats,
    flows: Floats,
    shadow_prices: Floats,
) -> Redispatch:
    model, market = cleared.equations.model, cleared.market
    data, least = model.data, _ROUNDING * model.typical.per_node

    def change(name: str) -> Floats:
        difference = after[name] - before[name]
        return np.where(np.abs(difference) > least, difference, 0.0)

    moves, cut = change("generation"), -change("total_sales")
    unit_cost = data[plants.COST] + data[plants.QUADRATIC_COST] * (2 * before["generation"] + moves)
    taxes = data[emissions.CARBON_PRICE] * data[emissions.EMISSION] * moves
    spent = cleared.over_time(unit_cost * moves) + cleared.over_time(worth * cut)
    if data.count(arcs.ARCS):
        spent += cleared.over_time(data[arcs.COST] * change("shipment"))
    added = data.given_names.get("components", ())
    cautions = [f"The redispatch does not count any costs or limits of {names}." for names in added]
    if cut.any():
        node = market.nodes[market.demand_nodes[np.atleast_2d(cut).sum(axis=0).argmax()]]
        cautions.append(
            f"No redispatch delivers all that was sold: {number_text(cleared.over_time(cut))} is "
            f"cut, most at {node!r}. It counts in the redispatch cost, at demand's intercept."
        )
    for caution in cautions:
        warn(caution)
    return Redispatch(
        change=moves,
        plant_costs=unit_cost * moves + taxes,
        flows=flows,
        shadow_prices=shadow_prices,
        shipments=after["shipment"],
        resources=spent,
        taxes=cleared.over_time(taxes),
        emissions=cleared.over_time(data[emissions.EMISSION] * moves),
        cautions=cautions,
    )


class _Operator(Pool):
    """Sees each node and line. It serves no more than was sold, and counts no mark-up."""

    def __init__(self, before: dict[str, Any], others: Floats, worth: Floats, held: Mask) -> None:
        self._before, self._others, self._worth, self._held = before, others, worth, held

    def total_sales(self, model: Model, nodes: IndexSet, is_bounded: Any, **terms: Any) -> Any:
        sold = self._before["total_sales"]
        return super().total_sales(model, nodes, is_bounded, size=terms["size"], upper=sold)

    def declare(self, model: Model) -> None:
        nodes, bought, among = model.nodes, model["total_sales"], model.maps["demand_nodes_among"]
        price = model.named["prices"] = model.multiplier(
            "nodal_price", "node_balance", nodes, row_size=model.typical.per_node
        )
        model.balance(price, nodes.itself)
        model.add(bought, -model.parameter("worth", self._worth, among.source))
        model.supply(-bought, among)
        model.supply(
            model.parameter("other_supply", self._others, nodes), nodes.itself, "consumers"
        )

    def finish(self, model: Model) -> None:
        output = model.variables["generation"]
        cleared = model.parameter("cleared", self._before["generation"], output.sets[-1])
        slope = _RELUCTANCE * model.typical.price / float(np.max(output.size))
        model.add(output.whole(), slope * (output.whole() - cleared))
        if not self._held.any():
            return
        # A ramp into a period still counts if the period before may move.
        within = self._held & self._held[model.tree.previous]
        for block in model.variables.values():
            if block.sets[:1] == model.time:
                held = (within if block.name in ("change", "ramp_price") else self._held)[:, None]
                value = self._before.get(block.name, 0.0)
                block.lower, block.upper = (
                    np.where(held, value, b) for b in (block.lower, block.upper)
                )


def _with_new_capacity(cleared: Outcome) -> Data:
    data, changes = cleared.equations.model.data, {}
    if (new := cleared.value("new_plants")) is not None:
        changes[plants.CAPACITY.key] = data[plants.CAPACITY] + new
        changes[plants.MINIMUM.key] = data[plants.MINIMUM] + data[investment.NEW_MINIMUM] * new
    if (new := cleared.value("new_arcs")) is not None:
        added = data[investment.NEW_CAPACITY] * new[investment.built_as(data)]
        changes[arcs.CAPACITY.key] = data[arcs.CAPACITY] + added
    return data.changed(changes)


def _injections(cleared: Outcome, without: tuple[str, ...]) -> Floats:
    """What is supplied at each node, less what is taken, but for the variables `without`."""
    model = cleared.equations.model
    sums = np.zeros([index.size for index in (*model.time, model.nodes)])
    for amount, node, _ in model.supplies:
        if not any(found.symbol.name in without for found in amount.variables):
            cleared.values.add(sums, [*(index.itself for index in model.time), node], amount)
    return sums


def _beyond_ramps(model: Model, data: Data, fits: Mask) -> Mask:
    """The periods that fit, and are too far from one that does not for any ramp to reach."""
    if "change" not in model:
        return fits
    rate = np.minimum(
        data.either(ramps.RAMP_UP, ramps.RAMP), data.either(ramps.RAMP_DOWN, ramps.RAMP)
    )
    with np.errstate(all="ignore"):
        steps = np.where(rate < np.inf, data[plants.CAPACITY] / rate, 0) / data[DURATION].min()
    held, tree = fits.copy(), model.tree
    for _ in range(int(min(np.nanmax(steps, initial=0), len(fits)))):
        moving = ~held
        held &= ~moving[tree.previous] | tree.is_first
        held[tree.previous[moving & ~tree.is_first]] = False
    return held
