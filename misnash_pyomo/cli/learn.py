"""`misnash learn`: simulate firms that learn a market's demand."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from misnash_pyomo.cli.console import print_json, print_note, progress
from misnash_pyomo.cli.learning_options import (
    AS_JSON,
    BOUNDS,
    FORGETTING,
    PLANNING,
    PROBING,
    UNKNOWN,
    forgetting_of,
)
from misnash_pyomo.support.errors import InputError

if TYPE_CHECKING:
    from misnash_pyomo.markets.market import Market

_DEFAULT_STEPS = 10_000
_BAR_UPDATES = 500


def command(
    market: Annotated[Path, Argument(help="A folder or workbook; it holds the truth.")],
    unknown: Annotated[str | None, UNKNOWN] = None,
    algorithm: Annotated[
        str, Option(metavar="NAME", help="fixed-point, gradient or sequential.")
    ] = "fixed-point",
    steps: Annotated[int | None, Option(metavar="K", help="Steps to play (10000).")] = None,
    seed: Annotated[
        int | None, Option(metavar="S", help="Seed of the noise and the start (0).")
    ] = None,
    noise: Annotated[
        float | None, Option(metavar="R", help="Noise within ±R times the true parameter (0.5).")
    ] = None,
    distribution: Annotated[
        str | None, Option(metavar="NAME", help="uniform (default), or normal with deviation R.")
    ] = None,
    autocorrelation: Annotated[
        float | None, Option(metavar="R", help="Of the noise, from one step to the next (0).")
    ] = None,
    correlation: Annotated[
        float | None, Option(metavar="R", help="Of the noise, between any two nodes (0).")
    ] = None,
    private_noise: Annotated[
        bool, Option("--private-noise", help="Each firm sees its own noise.")
    ] = False,
    belief: Annotated[
        Path | None, Option(metavar="MARKET", help="Start from this market's demand.")
    ] = None,
    bounds: Annotated[tuple[float, float] | None, BOUNDS] = None,
    planning: Annotated[str | None, PLANNING] = None,
    forgetting: Annotated[str | None, FORGETTING] = None,
    probing: Annotated[float | None, PROBING] = None,
    jump: Annotated[
        tuple[int, float] | None,
        Option(metavar="STEP SHARE", help="The truth grows by SHARE at STEP."),
    ] = None,
    precision: Annotated[
        float | None,
        Option(metavar="P", help="Stop once 95% intervals are within ±P of the beliefs."),
    ] = None,
    solver: Annotated[
        str | None, Option(metavar="NAME", help="See `misnash solvers` (auto).")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write tables, charts and the state here.")
    ] = None,
    as_json: Annotated[bool, AS_JSON] = False,
    xlsx: Annotated[bool, Option("--xlsx", help="Also write results.xlsx in --out.")] = False,
    record: Annotated[
        bool, Option("--record", help="Also write the prices seen and the starting belief.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Continue the run saved in --out.")] = False,
    replications: Annotated[
        int | None, Option(metavar="R", help="Make R independent runs.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Replicate on a Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Replicate on N local cores (all).")
    ] = None,
    step_rule: Annotated[
        str | None, Option(metavar="NAME", help="Gradient: scaled (default), paper or harmonic.")
    ] = None,
    step_powers: Annotated[
        tuple[float, float] | None,
        Option(metavar="DECISION BELIEF", help="Gradient: how fast steps shrink."),
    ] = None,
    step_scales: Annotated[
        tuple[float, float] | None,
        Option(metavar="DECISION BELIEF", help="Gradient: the steps' sizes."),
    ] = None,
    ridge: Annotated[
        float | None, Option(metavar="X", help="Gradient: the ridge term (0).")
    ] = None,
) -> None:
    """Simulate firms that learn demand from noisy prices while they compete."""
    from misnash_pyomo.markets.market_files import read_market

    given = {
        "unknown": unknown, "algorithm": algorithm, "steps": steps, "seed": seed, "noise": noise,
        "distribution": distribution, "private_noise": private_noise or None, "solver": solver,
        "planning": planning, "probing": probing, "jump": jump, "precision": precision,
        "step_rule": step_rule, "step_powers": step_powers, "step_scales": step_scales,
        "ridge": ridge, "bounds": bounds, "autocorrelation": autocorrelation,
        "correlation": correlation,
        "forgetting": None if forgetting is None else forgetting_of(forgetting),
    }  # fmt: skip
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    is_single = replications is None
    saves = algorithm == "fixed-point"
    for broken, cause in (
        (out is None and (xlsx or record or resume), "--xlsx, --record and --resume need --out"),
        (
            is_single and (scheduler, workers) != (None, None),
            "--scheduler and --workers need --replications",
        ),
        (
            not is_single and (xlsx or record or precision is not None),
            "--xlsx, --record and --precision are for a single run, not --replications",
        ),
        (
            is_single and not saves and (resume or record),
            "--resume and --record need the fixed-point algorithm",
        ),
        (
            record and (resume or private_noise),
            "--record cannot be used with --resume or --private-noise",
        ),
        (out is not None and out.exists() and not out.is_dir(), f"--out {out} is not a folder"),
    ):
        if broken:
            raise InputError(f"{cause}.")
    truth = read_market(market)
    if belief is not None:
        options["belief"] = read_market(belief)
    if replications is not None:
        from misnash_pyomo.cli.replications import run

        run(
            truth,
            replications=replications,
            scheduler=scheduler,
            workers=workers,
            out=out,
            as_json=as_json,
            options=options,
        )
        return
    if out is not None and saves:
        from misnash_pyomo.learning.simulation.checkpoint import resumed_options

        state = out / "state.json"
        options = resumed_options(state, truth, options) if resume else options
        options |= {"state": state, "resume": resume}
    _run_once(truth, options, out, as_json=as_json, xlsx=xlsx, record=record)


def _run_once(
    market: "Market",
    options: dict[str, Any],
    out: Path | None,
    *,
    as_json: bool,
    xlsx: bool,
    record: bool,
) -> None:
    from misnash_pyomo.cli.learning_output import print_run, recording, write_run
    from misnash_pyomo.learning.simulation.learn import learn
    from misnash_pyomo.markets.market_files import write_market

    steps = options.setdefault("steps", _DEFAULT_STEPS)
    stride = max(1, steps // _BAR_UPDATES) if len(market.plants) < _BAR_UPDATES else 1
    with ExitStack() as stack:
        update = stack.enter_context(progress("Learning", steps))
        if out is not None and record:
            options["observer"] = stack.enter_context(recording(out / "observed.csv", market))
        run = learn(
            market, progress=lambda step: None if step % stride else update(step), **options
        )
    summary = run.summary()
    if out is not None:
        write_run(out, run, summary, xlsx=xlsx)
        if record and run.initial_belief is not None:
            write_market(run.initial_belief, out / "initial-belief", overwrite=True)
        print_note(f"Wrote the results to {out}")
    if as_json:
        print_json(summary)
    else:
        print_run(run)
