"""Sun et al. (2021): Table 2, the early exits, Fig. 4 and Figs. 5 to 8, with Bishop beside them."""

import numpy as np

import slopejax as sj
from _shared import axes, finish

COVS = [0.1, 0.2, 0.3, 0.4]


def model(settings):
    problem = sj.load_problem(sj.example("sun-upper-bound"), settings)
    return sj.limit_state(problem.slope, problem.method)


def text(result):
    return f"{result.method} β {result.beta:.2f}, V {result.sliding_volume:.1f}"


print("Table 2")
for label, settings in (
    ("variables", {"soil.0.spatial.autocorrelation_distance": np.inf}),
    ("fields", {}),
):
    for method in ("bishop", "upper-bound"):
        state = model(settings | {"stability.method": method})
        subset = sj.subset_simulation(state, 2000, seed=1, subsample=256)
        results = [sj.form(state), subset, sj.monte_carlo(state, 20_000, seed=1, subsample=500)]
        print(f"  {label:<10}{method:<12}", "; ".join(map(text, results)))
finish(subset.plot(), "sun-4")

few = sj.subset_simulation(state, 1000, seed=1, subsample=0)
print(f"Early exits, 1,000 a level: F was solved for {few.solved} of {few.samples} samples")

print("Figs. 5 to 8")
beta, volume = (
    axes("Fig. 5(a)", "COV", "Reliability index β"),
    axes("Fig. 5(b)", "COV", "Sliding volume (m³/m)"),
)
spread = axes("Fig. 8", "Cohesion (kPa)", "Probability density")
for name in ("cohesion", "friction_angle"):
    rows = []
    for cov in COVS:
        state, bishop = (
            model({f"soil.0.{name}.cov": cov, "stability.method": m})
            for m in ("upper-bound", "bishop")
        )
        rows.append((sj.form(state), sj.subset_simulation(state, 1000, seed=1, subsample=256)))
        print(
            f"  {name:<15}{cov}", "; ".join(map(text, rows[-1])), "; Bishop", text(sj.form(bishop))
        )
        finish(rows[-1][1].plot(name=name), f"sun-6-7-{name}-{cov}")
        if name == "cohesion":
            u = np.random.default_rng(0).standard_normal((state.dimension, 5000))
            spread.hist(
                state.soil_at(u, 20.0, 6.0)["cohesion"],
                50,
                density=True,
                histtype="step",
                label=f"COV {cov}",
            )
    for results in zip(*rows, strict=True):
        label = f"{name}, {results[0].method}"
        beta.plot(COVS, [each.beta for each in results], marker="o", label=label)
        volume.plot(COVS, [each.sliding_volume for each in results], marker="o", label=label)
for ax, figure in ((beta, "5a"), (volume, "5b"), (spread, "8")):
    finish(ax, f"sun-{figure}")
