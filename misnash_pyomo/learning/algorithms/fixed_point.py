"""A firm that sees only prices: Algorithm II, with its first step, its checks and its reports."""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from misnash_pyomo.learning.accounts import Accounts
from misnash_pyomo.learning.algorithms.algorithm_ii import AlgorithmII
from misnash_pyomo.learning.algorithms.at_belief import AtBelief
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.algorithms.probing import DEFAULT_PROBING, Probing
from misnash_pyomo.learning.curves import PARAMETERS, Curves, PerNode, per_node, sales_per_node
from misnash_pyomo.learning.estimation.belief import LineBelief, MeanBelief
from misnash_pyomo.learning.estimation.record import FORGETTINGS, AutoForgetting
from misnash_pyomo.learning.estimation.uncertainty import Estimate
from misnash_pyomo.markets.declaration.model import Unknown
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.firm_system import learning_terms
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.system import System
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.checks import number, one_of
from misnash_pyomo.support.errors import InputError, NotSolvedError, warn
from misnash_pyomo.support.wording import listed, percent_text

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel

AUTO = "auto"
COSTLY = 0.05  # The share of the firms' profit whose loss to the paper's planning gets a warning.
PLANNING_ADVICE = (
    "The paper's rule makes each plan explain the last price, and so amplifies its noise. "
    'Plan at the belief itself with --planning belief (planning="belief").'
)


def default_planning(unknown: Any) -> str:
    return "belief" if unknown == "both" else "paper"


class FixedPointLearner:
    """One firm that plans with Algorithm II, and learns demand from the prices that follow.

    Args:
        market: The firm's initial belief, never the truth.
        unknown: `"intercept"`, `"slope"` or `"both"`.
        bounds: δ and Δ for one unknown, each one number or one per node. By default a fifth of
            the initial belief, and five times it.
        regularization: ε for each k, applied as it is. The default falls like 1/k in each row's
            own units.
        planning: `"belief"` plays the equilibrium of the belief. `"paper"`, the default with one
            unknown, also explains the last price, and so amplifies its noise.
        forgetting: Each step multiplies the weight of earlier prices by this. `"auto"` takes the
            value that has predicted best so far.
        probing: With both unknown, the first shift of the intercept, as a share of it.
        solver: A name from `misnash solvers`.

    Example:
        ```python
        believed = mn.Market.from_arrays([80], [1], cost=[[10], [20]], capacity=50)
        learner = mn.FixedPointLearner(believed, "intercept")
        for step in range(20):
            plan = learner.decide()
            learner.observe(100 - plan.sales.sum(axis=0))
        print(learner.belief)
        ```
    """

    # Early plans always swing. Two later ones are weighed, since they swing up and down in turn.
    _weighed_steps: Container[int] = (10, 11)

    def __init__(
        self,
        market: Market,
        unknown: str = "intercept",
        *,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        regularization: Callable[[int], float] | None = None,
        planning: str | None = None,
        forgetting: float | str = 1.0,
        probing: float | None = None,
        solver: str = "auto",
    ) -> None:
        if not isinstance(market, Market):
            raise InputError(f"A learner takes a Market, not {type(market).__name__}.")
        self.market, self.unknown = market, one_of("unknown", unknown, list(PARAMETERS))
        if planning is None:
            planning = default_planning(unknown)
        self.planning = one_of("planning", planning, ("paper", "belief"))
        if isinstance(forgetting, str) and forgetting != AUTO:
            raise InputError(f"forgetting must be a number, or {AUTO}, not {forgetting!r}.")
        is_auto = isinstance(forgetting, str)
        fixed = FORGETTINGS[0] if is_auto else number("forgetting", forgetting, 0, 1, above=True)
        self.forgetting: float | str = AUTO if is_auto else fixed
        self.step = 0  # The step to decide next.
        self.solver = solver  # The one that made the last plan.
        self._solver = solver
        self._solvers: set[str] = set()  # All that ran.
        self._first_step = 0
        self._plan: Plan | None = None
        self._warns = True  # Of the first observation outside the bounds.
        self._curves = curves = Curves(market)
        self._scheme: AlgorithmII | AtBelief
        believer: Callable[..., Any]
        if unknown == "both":
            if bounds is not None or regularization is not None:
                raise InputError("bounds and regularization need one unknown parameter, not both.")
            if self.planning == "paper":
                raise InputError("The paper's planning needs one unknown parameter, not both.")
            size = DEFAULT_PROBING if probing is None else number("probing", probing, 0, 1)
            believer = partial(LineBelief, curves, None)
            self._scheme = Probing(System(Equations(market), solver), believer(fixed), size)
        else:
            if probing is not None:
                raise InputError("probing is needed only where both parameters are unknown.")
            if regularization is not None and self.planning == "belief":
                raise InputError("regularization belongs to the paper's planning, not to belief.")
            if not (regularization is None or callable(regularization)):
                raise InputError("regularization must be a function of k, such as 1 / (k + 1).")
            scaled = regularization is None
            terms = learning_terms(market, cast(Unknown, unknown), bounds, scaled=scaled)
            ends = terms.low[curves.in_system], terms.high[curves.in_system]
            believer = partial(MeanBelief, curves, unknown, ends)
            if self.planning == "belief":
                self._scheme = AtBelief(System(Equations(market), solver), believer(fixed))
            else:
                epsilon = _harmonic if regularization is None else partial(_checked, regularization)
                system = System(Equations(market, terms), solver)
                self._scheme = AlgorithmII(system, believer(fixed), epsilon)
        self._belief = self._scheme.belief
        self._auto: AutoForgetting | None = None
        if self.forgetting == AUTO:
            self._auto = AutoForgetting(self._belief, partial(believer, batched=False))

    def decide(self) -> Plan:
        """The plan for this step. Asking again before `observe` gives the same plan."""
        if self._plan is None:
            system, solve = self._scheme.system, self._scheme.solve
            if self.step == self._first_step:  # Play the equilibrium of the initial belief.
                if system.equations.learning:
                    system = System(Equations(self.market), self._solver)
                solve = system.solve
            try:
                solution = solve()
            except NotSolvedError as error:
                raise NotSolvedError(f"Step {self.step}: {error}") from None
            self.solver = solution.solver
            self._solvers.add(solution.solver)
            self._plan = Plan(self.step, self._curves, system.equations, solution.x)
            if self.step in self._weighed_steps:
                self._warn_if_costly(self._plan)
        return self._plan

    def _warn_if_costly(self, plan: Plan) -> None:
        if plan.theta is None:
            return
        demand = self._belief.intercept, self._belief.planned_slope
        other = AtBelief(System(Equations(self.market), self._solver), self._belief)
        try:
            points = (plan.equations, plan.point), (other.system.equations, other.solve().x)
        except NotSolvedError:
            return
        own, due = (Accounts(self._curves, of).profits(x, *demand).sum() for of, x in points)
        if due > 0 and due - own > COSTLY * due:
            self._weighed_steps = ()
            warn(
                f"By the learner's own belief, the plan for step {self.step} gives up "
                f"{percent_text((due - own) / due)} of the firms' profit. {PLANNING_ADVICE}"
            )

    def observe(self, prices: PerNode, sales: PerNode | None = None) -> None:
        """Take in the prices that followed this step's plan.

        Args:
            prices: One per node, or by name in a dict or Series; NaN or None is a missing one.
                With periods, periods by nodes, or a DataFrame with a column per node.
            sales: The nodes' total sales, where they are known. Else the plan's are assumed.
        """
        if self._plan is None:
            raise InputError(f"Step {self.step} has no plan yet: call decide before observe.")
        curves, totals = self._curves, self._plan.totals
        seen = curves.take(per_node("prices", prices, self.market, curves.shape))
        if sales is not None:
            sold = curves.take(sales_per_node(sales, self.market, curves.shape))
            totals = np.where(np.isnan(sold), totals, sold)
        self._take_in(seen, totals)

    def _take_in(self, prices: Floats, totals: Floats) -> None:
        belief = self._belief
        if math.isfinite(sum(prices.tolist())):
            belief.last_price[:] = prices
        elif np.isinf(prices).any():
            raise InputError("prices must be finite; NaN marks a missing one.")
        else:  # The next step explains this price, so a missing one is taken to be as expected.
            expected = self._curves.price(belief.intercept, belief.planned_slope, totals)
            belief.last_price[:] = np.where(np.isnan(prices), expected, prices)
        if self.step > self._first_step:
            self._scheme.learn(prices, totals)
            if self._auto:
                self._auto.update(prices, totals)
        self.step += 1
        self._plan = None
        if belief.newly_outside and self._warns:
            self._warns = False
            warn(
                f"At step {self.step - 1} a price put the {self.unknown} outside the bounds. So "
                f"far that has happened at {listed(self._curves.names(belief.outside > 0))}. The "
                "belief still averages it, but the proof of convergence assumes bounds wide enough "
                "to hold every observation. Later ones are only counted."
            )

    @property
    def bounds(self) -> tuple[Floats, Floats] | None:
        """δ and Δ per node, NaN without demand. None with both unknown."""
        if self.unknown == "both":
            return None
        low, high = self._curves.spread(self._belief.bounds.copy())
        return low, high

    @property
    def chosen_forgetting(self) -> float:
        """The forgetting that the belief now has. 0 is the last price alone."""
        return self._belief.moments.forgetting

    @property
    def probing(self) -> float | None:
        """The first shift, as a share of the intercept. None with one unknown."""
        return self._scheme.size if isinstance(self._scheme, Probing) else None

    @property
    def belief(self) -> Floats:
        """ϑ̄ per node, NaN without demand. With both unknown, rows of intercepts and slopes."""
        rows = [getattr(self._belief, name) for name in PARAMETERS[self.unknown]]
        return self._curves.spread(np.array(rows if len(rows) > 1 else rows[0]))

    @property
    def observations(self) -> Indices:
        """How many prices the belief rests on, per node."""
        return self._curves.spread(self._belief.moments.sums.observations, 0).astype(int)

    @property
    def outside(self) -> Indices:
        """How many observations fell outside the bounds, per node."""
        return self._curves.spread(self._belief.outside, 0).astype(int)

    @property
    def unidentified(self) -> list[str]:
        """The nodes whose unknown parameters the prices so far do not reveal."""
        return self._curves.names(self._belief.unidentified())

    @property
    def wrong_sign(self) -> list[str]:
        """With both unknown, those of them where prices clearly rose with sales."""
        return self._curves.names(self._belief.wrong_sign())

    @property
    def probing_cost(self) -> Floats:
        """The profit that each firm gave up in the probes played, by its belief at the time."""
        if isinstance(self._scheme, Probing):
            return self._scheme.cost.copy()
        return np.zeros(len(self.market.firms))

    def estimate(self) -> Estimate:
        """The belief as it stands, with standard errors and 95% intervals."""
        return Estimate(self._belief, self._solver)

    def model(self) -> ConcreteModel:
        """The Pyomo model that `decide` solves at this step, with its Params set."""
        from misnash_pyomo.markets.pyomo_models import build_model, model_parameters

        if self.step == self._first_step:
            return build_model(Equations(self.market))
        system = self._scheme.system
        self._scheme.set_parameters()
        model = build_model(system.equations)
        given = [values for values in system.parameters if len(values)]
        for parameter, values in zip(model_parameters(model), given, strict=True):
            parameter.store_values(dict(zip(parameter, values.tolist(), strict=True)))
        return model


def _harmonic(k: int) -> float:
    return 1 / (k + 1)


def _checked(regularization: Callable[[int], float], k: int) -> float:
    epsilon = regularization(k)
    is_plain = isinstance(epsilon, float) and 0 <= epsilon < math.inf
    return epsilon if is_plain else number(f"regularization({k})", epsilon, 0)
