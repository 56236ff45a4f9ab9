"""The loop between Algorithm II's firms and the simulated market, and what it records."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from misnash_pyomo.learning.algorithms.convergence import next_logged_step
from misnash_pyomo.learning.algorithms.findings import findings
from misnash_pyomo.learning.algorithms.fixed_point import COSTLY, PLANNING_ADVICE
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import PARAMETERS
from misnash_pyomo.learning.simulation.history import Run
from misnash_pyomo.learning.simulation.settings import Experiment, FixedPointOptions
from misnash_pyomo.learning.simulation.simulated import SimulatedMarket
from misnash_pyomo.learning.storage.state import digest, plain, stored_array, stored_count
from misnash_pyomo.learning.storage.stored_learner import StoredLearner
from misnash_pyomo.learning.storage.stored_market import market_digest
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import warn
from misnash_pyomo.support.wording import percent_text

TRACED_CURVES = 3
# An interval from fewer prices is too unsteady to stop on.
_FEWEST_TO_STOP = 30
# A wrong belief alone seldom makes a plan more than this many times as wrong.
_BY_BELIEFS = 2.0


class Simulation:
    """Firms that see the same prices solve the same system, so one learner then stands for all."""

    def __init__(self, experiment: Experiment, options: FixedPointOptions) -> None:
        self.experiment, self.options = experiment, options
        market, unknown, noise = experiment.market, experiment.unknown, experiment.noise
        # Nothing of the truth or the noise reaches a learner.
        self.learners = [
            StoredLearner(
                experiment.belief, unknown, bounds=options.bounds, probing=options.probing,
                forgetting=1.0 if options.forgetting is None else options.forgetting,
                regularization=options.regularization, planning=options.planning,
                solver=experiment.solver,
            )
            for _ in market.firms[: None if noise.private else 1]
        ]  # fmt: skip
        self.market = SimulatedMarket(market, unknown, noise, experiment.seed, experiment.solver)
        self.step = -1  # The last one played.
        self.seconds = 0.0  # Spent before this process took over.
        self.rows: list[dict[str, float]] = []
        self.traces: list[list[float]] = []
        self._began = time.monotonic()
        self._next_log = 1
        self._probes = unknown == "both"
        self._jump_step = options.jump[0] if options.jump else -1
        self._plans: list[Plan] = []  # Each learner's last conjecture.
        self._unshifted: list[Plan] = []  # The same without probing, if there is any.

    def advance(self) -> bool:
        """Play one step. True if it was logged."""
        step, market = self.step + 1, self.market
        if step == self._jump_step:
            self._shift_demand()
        if len(self.learners) == 1:
            played = self.learners[0].decide()
            self._plans, prices = [played], market.trade(played)
            self.learners[0].observe(prices)
        else:
            self._plans = [learner.decide() for learner in self.learners]
            played = self._carried_out()
            market.settle(played)
            warns = all(learner.warns for learner in self.learners)  # One warning does for all.
            for firm, learner in enumerate(self.learners):
                learner.warns, prices = warns, market.prices(step, played.totals, firm)
                learner.observe(prices)
                warns = learner.warns
        if self._probes:
            self._unshifted = [one.unshifted for one in self.learners if one.unshifted]
        self.step = step
        if self.options.observer:
            self.options.observer(self._plans[-1], prices)
        if step < self._next_log:
            return False
        self.rows.append(self._row())
        self.traces.append(self._trace())
        self._schedule_log()
        return True

    @property
    def was_logged(self) -> bool:
        return bool(self.rows) and self.rows[-1]["step"] == self.step

    def is_precise(self) -> bool:
        """Whether every 95% interval is within the wanted share of its belief, on either side."""
        precision = self.options.precision
        if precision is None or self.step < _FEWEST_TO_STOP:
            return False
        estimate = self.learners[0].estimate()
        seen = estimate.observations > 0
        parts = (estimate.intercept, estimate.slope)
        narrow = all((p.high - p.value <= precision * np.abs(p.value))[seen].all() for p in parts)
        return bool(narrow and seen.any())

    def result(self, details: Mapping[str, Any]) -> Run:
        rows, traces, is_shared = list(self.rows), list(self.traces), len(self.learners) == 1
        if not self.was_logged:
            rows.append(self._row())
            traces.append(self._trace())
        self._warn_if_costly()
        measure = self.market.benchmark.decision_measure
        plan = self._carried_out()
        return Run(
            market=self.market.market,
            algorithm="fixed-point",
            unknown=self.experiment.unknown,
            seed=self.experiment.seed,
            solver=", ".join(sorted(set().union(*(one.solvers for one in self.learners)))),
            seconds=self._elapsed(),
            rows=rows,
            traces=traces if is_shared else [],
            decision_measure=measure + (", before probing" if self._probes else ""),
            beliefs=self._beliefs(),
            plan=plan,
            sales=plan.sales,
            generation=plan.generation,
            lost_profit=self.market.lost_profit.copy(),
            details={**findings(self.learners), **details},
            # Under private noise a firm's conjectured sales are not the real ones: no intervals.
            estimate=self.learners[0].estimate() if is_shared else None,
            initial_belief=self.experiment.belief,
        )

    def _warn_if_costly(self) -> None:
        """If much profit was lost, and plans were far more wrong than beliefs can account for."""
        lost, due = self.market.lost_profit.sum(), self.step * self.market.benchmark.profits.sum()
        if self.learners[0].planning != "paper" or not lost > COSTLY * due > 0:
            return
        steps, plans, beliefs = (
            np.array([row[name] for row in self.rows])
            for name in ("step", "decision_error", "belief_error")
        )
        if np.diff(steps, prepend=0) @ (plans**2 - (_BY_BELIEFS * beliefs) ** 2) > 0:
            share = percent_text(lost / due)
            warn(f"The firms lost {share} of the profit of the equilibrium. {PLANNING_ADVICE}")

    def settings(self) -> dict[str, Any]:
        """All that decides a run's course. A function is known by a digest of what it returns."""
        experiment, noise = self.experiment, self.experiment.noise
        rule, jump = self.options.regularization, self.options.jump
        return {
            "market": market_digest(experiment.market),
            "seed": experiment.seed,
            **self.learners[0].settings(),
            "noise": digest(plain(self.market.shares(1))) if callable(noise.size) else noise.size,
            "distribution": noise.distribution,
            "private_noise": bool(noise.private),
            "autocorrelation": noise.autocorrelation,
            "correlation": noise.correlation,
            "jump": jump and list(jump),
            "belief": {
                name: plain(getattr(experiment.belief, name)) for name in PARAMETERS["both"]
            },
            "regularization": rule and digest([float(rule(k)) for k in (0, 1, 10, 1000)]),
        }

    def snapshot(self) -> dict[str, Any]:
        return {
            "learners": [learner.snapshot() for learner in self.learners],
            "decisions": [plan.point.tolist() for plan in self._plans],
            "unshifted": [plan.point.tolist() for plan in self._unshifted],
            "lost_profit": self.market.lost_profit.tolist(),
            "history": self.rows,
            "traces": [plain(np.array(trace)) for trace in self.traces],
            "seconds": self._elapsed(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        for learner, part in zip(self.learners, saved["learners"], strict=True):
            learner.restore(part)
        self.step = stored_count(self.learners[0].step - 1)
        if 0 <= self._jump_step <= self.step:
            self._shift_demand()
        self._plans = list(map(self._stored_plan, saved["decisions"]))
        self._unshifted = list(map(self._stored_plan, saved["unshifted"]))
        self.market.lost_profit[:] = stored_array(
            saved["lost_profit"], len(self.market.lost_profit)
        )
        names, width = list(self._row()), len(self._trace())
        self.rows, self.traces = [], []
        for row, trace in zip(saved["history"], saved["traces"], strict=True):
            values = stored_array([row[name] for name in names], len(names)).tolist()
            self.rows.append(
                dict(zip(names, values, strict=True)) | {"step": stored_count(row["step"])}
            )
            self.traces.append(stored_array(trace, width, np.nan).tolist())
        self.seconds = float(saved["seconds"])
        self._schedule_log()

    def _stored_plan(self, saved: Any) -> Plan:
        market, curves = self.experiment.market, self.market.benchmark.curves
        equations = self.learners[0].equations if self.step else self.market.benchmark.equations
        if not isinstance(saved[0], list):
            return Plan(self.step, curves, equations, stored_array(saved, equations.size))
        # Version 1 kept the sales and the generation alone.
        sales = stored_array(saved[0], len(market.firms) * len(market.nodes))
        generation = stored_array(saved[1], len(market.plants))
        return Plan.of(
            self.step, curves, equations, sales.reshape(len(market.firms), -1), generation
        )

    def _shift_demand(self) -> None:
        market, name = self.experiment.market, PARAMETERS[self.experiment.unknown][0]
        assert self.options.jump
        shifted = getattr(market, name) * (1 + self.options.jump[1])
        self.market.set_truth(market.with_demand(**{name: shifted}))

    def _schedule_log(self) -> None:
        """After a jump the log-spaced steps start afresh, to show the recovery."""
        before = self._jump_step - 1
        if 0 <= before <= self.step:
            self._next_log = before + next_logged_step(self.step - before)
        else:
            self._next_log = next_logged_step(self.step)
            if before > self.step:
                self._next_log = min(self._next_log, before)

    def _carried_out(self) -> Plan:
        return self._plans[0] if len(self._plans) == 1 else Plan.of_each_firm(self._plans)

    def _beliefs(self) -> dict[str, Floats]:
        names = PARAMETERS[self.experiment.unknown]
        held = np.stack([one.belief if self._probes else [one.belief] for one in self.learners], 1)
        return dict(zip(names, held if len(self.learners) > 1 else held[:, 0], strict=True))

    def _row(self) -> dict[str, float]:
        benchmark = self.market.benchmark
        played = max(map(benchmark.decision_error, self._plans))
        return {
            "step": self.step,
            "decision_error": max(map(benchmark.decision_error, self._unshifted), default=played),
            **({"played_error": played} if self._probes else {}),
            **benchmark.belief_errors(self._beliefs()),
            "lost_profit": float(self.market.lost_profit.sum()),
        }

    def _trace(self) -> list[float]:
        """Truth, belief, low and high, by parameter and then by curve."""
        truth, estimate = self.market.benchmark.curves, self.learners[0].estimate()
        trace = []
        for name in PARAMETERS[self.experiment.unknown]:
            value, _, low, high = map(truth.take, getattr(estimate, name))
            trace.append(np.array([getattr(truth, name), value, low, high]).T[:TRACED_CURVES])
        return np.ravel(trace).tolist()

    def _elapsed(self) -> float:
        return self.seconds + time.monotonic() - self._began
