"""Fits a market to what was observed, and back-tests it."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from misnash_pyomo.markets.components.anticipation import CONGESTION
from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import solve
from misnash_pyomo.studies.calibration.backtest import time_of_day_medians
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.calibration.loss import Sample
from misnash_pyomo.studies.calibration.model import Competition, Model, predictions
from misnash_pyomo.studies.calibration.observations import drop_unpredicted, read_observations
from misnash_pyomo.studies.calibration.result import Calibration
from misnash_pyomo.studies.calibration.search import Search
from misnash_pyomo.studies.calibration.uncertainty import uncertainty
from misnash_pyomo.support.checks import number, whole_number
from misnash_pyomo.support.errors import InputError, MisnashWarning, warn


def calibrate(
    market: Market,
    prices: Any,
    *,
    output: Any = None,
    fit: str | Sequence[str] = (),
    hold_out: float = 0.0,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    max_steps: int = 50,
    solver: str = "auto",
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Calibration:
    """Fit inputs of a market to observed prices and outputs, and test how well it predicts them.

    Args:
        market: A market with periods. Those without an observation are solved, and not scored.
        prices: A price history: a file, a pandas table, or a list of them.
        output: The firms' observed output, likewise.
        fit: Inputs as a sweep names them, such as `"contract_cover"` or `"plants.cost"`.
            `"elasticity=0.3"` also gives a start. Without any, this is the back-test alone.
        hold_out: The share of the observed periods, at their end, that the fit does not see.
        columns: Headings of the prices by role, such as `{"price": "RRP"}`.
        day_first: How to read 01/02/2031, where the dates do not show it.
        max_steps: The fit gives up after this many, each of which solves the market.
        solver: As in `solve`.
        time_limit: Seconds for each solve.
        options: For the solver, as in `solve`.
        progress: Called with the steps so far and the mean absolute error of the prices.

    Raises:
        NotSolvedError: If the market is not solved, or the fit does not converge.

    Example:
        ```python
        market = mn.read_market("models/power-week")
        fitted = mn.calibrate(market, "models/power-week-observed/prices.csv", fit="contract_cover")
        print(fitted.tables()["fit"])
        ```
    """
    began, requests = time.monotonic(), _requests(fit)
    _check_market(market, will_fit=bool(requests))
    max_steps = whole_number("max_steps", max_steps, 1)
    hold_out = number("The share to hold out", hold_out, 0, 1)
    observed = read_observations(market, prices, output, columns, day_first, hold_out)
    if output is not None and market.count("lines") and not market.clearing.sees_lines:
        warn("Observed outputs are set beside those of the zonal market, before any redispatch.")
    inputs = Inputs(market, requests, by_firm=observed.has_outputs)

    def solved(changed: Market, start: Equilibrium | None = None) -> Equilibrium:
        with warnings.catch_warnings():
            if changed is not market:  # They were given for the market itself.
                warnings.simplefilter("ignore", MisnashWarning)
            return solve(changed, solver, time_limit=time_limit, options=options, start=start)

    equilibrium, competition = solved(market), Competition.of(market, solved)
    predicted = {"unfitted": predictions(equilibrium)}
    drop_unpredicted(observed, predicted["unfitted"])
    predicted["competition"] = predictions(competition.outcome)
    predicted["time_of_day"] = time_of_day_medians(observed)
    found, steps = None, 0
    if requests:
        sample = Sample(observed)
        search = Search(Model(inputs, solved, competition), sample, equilibrium)
        search.run(max_steps, progress or (lambda *_: None))
        best, steps, errors = search.point, search.steps, sample.errors(search.point.predicted)
        found = uncertainty(inputs, best.values, sample, errors, search.jacobian)
        equilibrium, predicted = best.equilibrium, {"fitted": best.predicted, **predicted}
    notes = found.notes if found else []
    for note in notes:
        warn(note)
    seconds = time.monotonic() - began
    return Calibration(inputs, observed, predicted, found, equilibrium, notes, steps, seconds)


def _requests(fit: Any) -> list[str]:
    requests = [fit] if isinstance(fit, str) else [] if fit is None else fit
    if not isinstance(requests, list | tuple) or not all(isinstance(r, str) for r in requests):
        raise InputError(f'fit takes names of inputs, as in ["contract_cover"], not {fit!r}.')
    return list(requests)


def _check_market(market: Any, *, will_fit: bool) -> None:
    if not isinstance(market, Market):
        raise InputError(f"calibrate takes a Market, not {type(market).__name__}: use read_market.")
    if market.scenarios:
        raise InputError(
            "A market with scenarios cannot be calibrated: what was observed is one history. "
            "Calibrate a market that has the data of that history alone."
        )
    if will_fit and market.data.has(CONGESTION):
        raise InputError(
            "A market with congestion anticipated can be back-tested but not fitted: its prices "
            "jump where a line becomes full. Set congestion to given for the fit."
        )
    if not market.periods:
        raise InputError(
            "The market has no periods, so observations cannot be matched with it. Give it a "
            "table of periods, named by their times, and a series of demand."
        )
