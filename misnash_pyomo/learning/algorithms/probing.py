"""What takes the place of Algorithm II for firms that know neither intercept nor slope.

Sales that settle say nothing more about the slope. So all firms shift the intercept that they
plan with, by a pattern that each can compute and that shrinks like k^(−1/4).
"""

import numpy as np

from misnash_pyomo.learning.accounts import Accounts
from misnash_pyomo.learning.algorithms.at_belief import AtBelief
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.estimation.belief import LineBelief
from misnash_pyomo.markets.system import System
from misnash_pyomo.mcp.solution import Solution
from misnash_pyomo.support.arrays import Floats

DEFAULT_PROBING = 0.5
_DECAY = -0.25
# A probe was played if sales came this close to its plan, as a share of how far it moved them.
_PLAYED = 0.01


class Probing(AtBelief):
    """`size` is the first shift, as a share of the believed intercept."""

    def __init__(self, system: System, belief: LineBelief, size: float) -> None:
        super().__init__(system, belief)
        self.size = size
        self.cost: Floats = np.zeros(len(system.equations.market.firms))  # Of the probes played.
        self.unshifted: Plan | None = None  # The last plan as it would be without probing.
        self._probe: Plan | None = None  # Until its prices are seen.
        self._accounts = Accounts(belief.curves, system.equations)
        self._numbers = np.arange(len(belief.curves))

    def set_parameters(self) -> None:
        """Shift each intercept. Signs alternate, and between curves follow Walsh's functions.

        Firms at full capacity can only move sales from node to node, so nodes must not all be
        shifted alike.
        """
        pair, second = divmod(self.k, 2)
        negative = (np.bitwise_count(self._numbers & (pair + 1)) + second) & 1
        # A firm that forgets must keep probing, or what it knows of the slope would fade away.
        forgetting = self.belief.moments.forgetting
        memory = 1 / (1 - forgetting) if forgetting < 1 else np.inf
        size = self.size * min(2 * pair + 1, memory) ** _DECAY
        shifted = self.belief.intercept * (1 + np.where(negative, -size, size))
        self.belief.curves.write_demand(self.system.parameters, shifted, self.belief.slope)

    def solve(self) -> Solution:
        """The equilibrium of the shifted belief. The unshifted one shows what the shift costs."""
        system, belief = self.system, self.belief
        super().set_parameters()
        plain = system.solve()
        self.unshifted = Plan(self.k + 1, belief.curves, system.equations, plain.x)
        if not self.size:
            return plain
        self.set_parameters()
        probed = system.solve()
        self._probe = Plan(self.k + 1, belief.curves, system.equations, probed.x)
        # The belief moves far less than the probe, so the next step starts from its solution.
        system.session.point = plain.x
        return probed

    def learn(self, price: Floats, total_sales: Floats) -> None:
        probe, plain, self._probe = self._probe, self.unshifted, None
        if probe and plain and not np.isnan(price).all():
            miss, shift = total_sales - probe.totals, plain.totals - probe.totals
            if miss @ miss <= _PLAYED**2 * (shift @ shift):
                self.cost = self.cost + self._profits(plain) - self._profits(probe)
        super().learn(price, total_sales)

    def _profits(self, plan: Plan) -> Floats:
        return self._accounts.profits(plan.point, self.belief.intercept, self.belief.slope)
