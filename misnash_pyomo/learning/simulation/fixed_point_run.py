"""A simulation of Algorithm II, from its options to its result."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from misnash_pyomo.learning.simulation.checkpoint import Checkpoint
from misnash_pyomo.learning.simulation.history import Run
from misnash_pyomo.learning.simulation.loop import Simulation
from misnash_pyomo.learning.simulation.settings import Experiment, FixedPointOptions
from misnash_pyomo.support.checks import number, whole_number
from misnash_pyomo.support.errors import InputError, warn


def run_fixed_point(experiment: Experiment, options: FixedPointOptions) -> Run:
    options, steps = _checked(experiment, options), experiment.steps
    simulation = Simulation(experiment, options)
    goal = {"steps": steps, "precision": options.precision, "solver": experiment.solver}
    checkpoint = (
        None if options.state is None else Checkpoint(Path(options.state), simulation, goal)
    )
    with checkpoint.saving(options.resume) if checkpoint else nullcontext():
        precise = simulation.was_logged and simulation.is_precise()
        while simulation.step < steps and not precise:
            if simulation.advance():
                precise = simulation.is_precise()
            if experiment.progress:
                experiment.progress(simulation.step)
            if checkpoint:
                checkpoint.after_step()
    if options.precision is None:
        return simulation.result({})
    precise = simulation.is_precise()
    if not precise:
        warn(f"The precision {options.precision:g} was not reached in {steps} steps.")
    return simulation.result({"precision_reached": precise})


def _checked(experiment: Experiment, options: FixedPointOptions) -> FixedPointOptions:
    precision = options.precision
    if precision is not None:
        precision = number("precision", precision, 0, above=True)
        if options.private_noise:
            raise InputError("precision needs intervals, and under private noise there are none.")
    if options.resume and options.state is None:
        raise InputError("resume needs state, the file that the run was saved in.")
    if options.private_noise and not experiment.market.clearing.firms_sell:
        raise InputError(
            f"private_noise does not go with the {experiment.market.design} design: firms that "
            "plan apart would leave the exchange out of balance."
        )
    several = len(experiment.market.firms) > 1
    if options.private_noise and experiment.unknown != "intercept" and several:
        warn(
            "Under private noise, firms misjudge each other's sales, and their beliefs about the "
            "slope can settle far from the truth. More steps need not help."
        )
    return replace(options, precision=precision, jump=_checked_jump(options.jump, experiment.steps))


def _checked_jump(jump: Any, steps: int) -> tuple[int, float] | None:
    if jump is None:
        return None
    if not isinstance(jump, tuple | list) or len(jump) != 2:
        raise InputError(f"jump must be a pair (step, share), such as (5000, 0.2), not {jump!r}.")
    step = whole_number("The jump's step", jump[0], 1)
    if step > steps:
        raise InputError(f"The jump at step {step} comes after the last step, {steps}.")
    return step, number("The jump's share", jump[1], -1, above=True)
