"""How often a calibration's 95% intervals hold the truth, when the errors of prices persist.

Usage: python scripts/experiments/calibration_coverage.py [RUNS [HOURS [AUTOCORRELATION]]]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import misnash_pyomo as mn

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.calibration.samples import history, persistent_noise, town, with_cover

given = sys.argv[1:] + ["100", "168", "0.9"][len(sys.argv) - 1 :]
runs, count, persistence = int(given[0]), int(given[1]), float(given[2])
market, cover = town(count), 0.6
prices, _ = history(with_cover(market, {"A": cover, "B": cover}))
warnings.simplefilter("ignore", mn.MisnashWarning)
rows = []
for seed in range(runs):
    noise = 2 * persistent_noise(np.random.default_rng(seed), count, persistence)
    fitted = mn.calibrate(market, prices.assign(town=prices.town + noise), fit="contract_cover")
    rows.append(fitted.tables()["fit"][["value", "low", "high"]].to_numpy()[0])
value, low, high = np.transpose(rows)
print(f"{count} hours, autocorrelation {persistence}:", end=" ")
print(f"{((low <= cover) & (cover <= high)).sum()} of {runs} intervals hold the truth.")
print(f"Their median half-width is {np.median(high - low) / 2 / value.std():.2f} deviations.")
