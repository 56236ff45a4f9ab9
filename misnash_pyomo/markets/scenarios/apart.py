"""Solves scenarios that only investment ties one at a time, and iterates on the investments.

Each round is a Newton step: every scenario reports what the investments earn there, and how that
answers them. Steps are damped towards progressive hedging where they do not help.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.scenarios.master import SETTLED, Master
from misnash_pyomo.markets.scenarios.subproblem import (
    Answer,
    Solve,
    Subproblem,
    investment_places,
    scenario_markets,
)
from misnash_pyomo.markets.scenarios.tails import completed
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import warn
from misnash_pyomo.support.files import replacing
from misnash_pyomo.support.workers import Workers

_MOST_ROUNDS = 60
_QUICK = 0.25  # While each round cuts the error to this share, the slopes are only updated.


class Apart:
    def __init__(
        self,
        workers: Workers,
        solve: Solve,
        folder: Path | None,
        progress: Callable[[int, float], None],
    ) -> None:
        """`progress` hears each scenario's iterations, with the last round's error."""
        self._workers, self._solve, self._folder, self._progress = workers, solve, folder, progress

    def near_equilibrium(self, equations: Equations, start: Outcome | None) -> Floats:
        """A point of `equations` at or near their solution."""
        model, master = equations.model, Master(equations, start)
        names, beliefs = model.scenarios[0].labels(), equations.beliefs
        terms = master.common, np.zeros(len(master.pull)), master.pull
        parts = [
            Subproblem(
                names[s],
                market,
                beliefs if beliefs is None else beliefs[model.tree.nodes[s]],
                *terms,
            )
            for s, market in enumerate(scenario_markets(model.data))
        ]
        error = np.inf
        for done in range(_MOST_ROUNDS):
            answers = self._answers(parts, error)
            before, error = error, master.hear(answers)
            if error <= SETTLED or done == _MOST_ROUNDS - 1:
                break
            offsets = master.step(is_worse=error >= before)
            wants_slopes = not done or error > _QUICK * before
            parts = [
                replace(
                    part,
                    common=master.common,
                    offsets=own,
                    start=answer.x,
                    wants_slopes=wants_slopes,
                )
                for part, own, answer in zip(parts, offsets, answers, strict=True)
            ]
        if error > SETTLED:
            warn("Solved apart, the investments did not settle. The market is finished whole.")
        x = _joined(equations, parts, answers)
        x[investment_places(equations)] = master.common
        if "tail_weight" not in model:
            return x
        return completed(equations, Outcome(equations=equations, x=x), master.tails)

    def _answers(self, parts: list[Subproblem], error: float) -> list[Answer]:
        files = {part: self._file(part) for part in parts}
        found = {part: kept for part, file in files.items() if file and (kept := _kept(file))}
        solve, left = self._solve, [part for part in parts if part not in found]
        for part, answer in self._workers.run(lambda part: part.answer(solve), left):
            found[part] = answer
            if file := files[part]:
                with replacing() as draft:
                    np.savez(draft(file), *answer)
            self._progress(int(answer.iterations), error)
        return [found[part] for part in parts]

    def _file(self, part: Subproblem) -> Path | None:
        """Named by all that the answer depends on, so that another market never takes it."""
        if self._folder is None:
            return None
        data, digest = part.market.data, hashlib.sha256()
        digest.update(pickle.dumps((sorted(data.given_names.items()), part.wants_slopes)))
        arrays = {"beliefs": part.beliefs, "common": part.common, "offsets": part.offsets}
        for key, values in (*sorted(data.columns.items()), *arrays.items()):
            digest.update(repr(key).encode() + np.asarray(values, float).tobytes())
        return self._folder / f"scenario-{digest.hexdigest()[:24]}.npz"


def _joined(equations: Equations, parts: list[Subproblem], answers: list[Answer]) -> Floats:
    """A scenario may lack some members of a set, such as the nodes that never buy in it."""
    x, model = equations.start(), equations.model
    blocks = equations.split(x)
    for s, (part, answer) in enumerate(zip(parts, answers, strict=True)):
        own = part.equations()
        for block in own.variables:
            whole = model.variables[block.name]
            if whole.sets[:1] not in (model.time, model.scenarios):
                continue
            first = model.tree.nodes[s] if whole.sets[:1] == model.time else [s]
            sets = block.sets[len(block.sets) - len(whole.sets) + 1 :]
            places = [
                list(
                    map(
                        {label: k for k, label in enumerate(all_.labels())}.__getitem__,
                        some.labels(),
                    )
                )
                for some, all_ in zip(sets, whole.sets[1:], strict=True)
            ]
            values = answer.x[own.part(block)].reshape(len(first), *map(len, places))
            getattr(blocks, block.name)[np.ix_(first, *places)] = values
    return x


def _kept(file: Path) -> Answer | None:
    try:
        with np.load(file) as saved:
            return Answer(*saved.values())
    except Exception:  # A missing or damaged file can raise nearly anything.
        return None
