"""What `learn` passes inward: the experiment, and each algorithm's own options."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar

from numpy.typing import ArrayLike

from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.noise import Noise
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

Observer = Callable[[Plan, Floats], None]


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """What all algorithms share. `market` is the truth, and `belief` what firms start from."""

    market: Market
    belief: Market
    unknown: str
    noise: Noise
    seed: int
    steps: int
    solver: str
    progress: Callable[[int], None] | None = None


@dataclass(frozen=True, kw_only=True)
class _Options:
    """Arguments of `learn`, under their names there. None and False mean "not given"."""

    algorithm: ClassVar[str]

    def refuse_unless_for(self, algorithm: str) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if algorithm != self.algorithm and value is not None and value is not False:
                raise InputError(
                    f"{name} applies to the {self.algorithm} algorithm, not to {algorithm}."
                )


@dataclass(frozen=True, kw_only=True)
class FixedPointOptions(_Options):
    algorithm = "fixed-point"

    private_noise: bool = False
    bounds: tuple[ArrayLike, ArrayLike] | None = None
    regularization: Callable[[int], float] | None = None
    planning: str | None = None
    forgetting: float | str | None = None
    probing: float | None = None
    jump: tuple[int, float] | None = None
    precision: float | None = None
    state: str | os.PathLike[str] | None = None
    resume: bool = False
    observer: Observer | None = None


@dataclass(frozen=True, kw_only=True)
class GradientOptions(_Options):
    algorithm = "gradient"

    step_rule: str | None = None
    step_powers: tuple[float, float] | None = None
    step_scales: tuple[float, float] | None = None
    ridge: float | None = None
