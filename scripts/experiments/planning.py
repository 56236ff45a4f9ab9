"""What each planning rule costs on `power-day`, and how fast planning at the belief converges."""

import warnings

import numpy as np

import misnash_pyomo as mn

warnings.simplefilter("ignore", mn.MisnashWarning)
day = mn.read_market("models/power-day")
profit = 100 * mn.solve(day).profits.sum()
print("From the truth, with 1% noise for 100 days:")
for planning, distribution, seeds in (
    ("paper", "uniform", 1),
    ("belief", "uniform", 5),
    ("belief", "normal", 5),
):
    worst, lost = [], []
    for seed in range(seeds):
        run = mn.learn(
            day,
            steps=100,
            noise=0.01,
            distribution=distribution,
            belief=day,
            planning=planning,
            seed=seed,
        )
        worst.append(run.column("decision_error").max())
        lost.append(run.lost_profit.sum() / profit)
    print(f"  {planning}, {distribution}: at most {max(worst):.1%} off, and {max(lost):.2%} lost")

towns = mn.read_market("models/three-towns")
runs = [mn.learn(towns, steps=3000, planning="belief", seed=seed) for seed in range(20)]
steps = runs[0].column("step")
for name in "belief_error", "decision_error":
    error = np.sqrt(np.mean([run.column(name) ** 2 for run in runs], axis=0))
    rate = np.polyfit(np.log(steps[steps >= 30]), np.log(error[steps >= 30]), 1)[0]
    print(f"From a wrong belief, the {name} falls like k^{rate:.2f}")
