"""Fits each firm's contract cover to Australia's market in June 2017, from `../shared`.

It prints the errors on the last five observed days, from a fit to the first ten, and the cost of
a fit to all fifteen in solves.
"""

import time
import warnings
from functools import partial
from pathlib import Path

import misnash_pyomo as mn

SHARED = Path(__file__).resolve().parents[3] / "shared"
warnings.simplefilter("ignore", mn.MisnashWarning)
market, data = mn.read_market(SHARED / "markets/nem-2017-06"), SHARED / "data/nem-2017-06"
fit = partial(
    mn.calibrate, market, sorted(data.glob("PRICE*")), output=data / "output.csv",
    columns={"price": "RRP"}, fit="contract_cover",
)  # fmt: skip

errors = fit(hold_out=1 / 3).tables()["backtest"]
errors = errors.query("sample == 'outside' and name not in ('all', 'Others')")
columns = ["mean_observed", "mean_predicted", "mean_absolute_error"]
print(errors.groupby(["quantity", "prediction"])[columns].mean().round(1))


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


one = min(timed(partial(mn.solve, market))[1] for _ in range(3))
fitted, seconds = timed(fit)
print(fitted.tables()["fit"].round(3).to_string())
print(f"{fitted.steps} steps in {seconds:.1f} s of CPU: {seconds / one:.1f} solves of {one:.2f} s.")
