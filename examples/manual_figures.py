"""The figures of the README and the tutorial."""

from pathlib import Path

from matplotlib.figure import Figure

import slopejax as sj

FOLDER = Path(__file__).parents[1] / "docs" / "figures"

model = sj.limit_state(sj.load_problem(sj.example("cho-undrained")).slope)
sampled = sj.monte_carlo(model, samples=100_000)
FIGURES = {
    "failures": (sampled, {}),
    "distribution": (sampled, {"kind": "distribution"}),
    "sensitivity": (sj.sensitivity(sj.form(model)), {}),
}
for name, (result, options) in FIGURES.items():
    figure = Figure((7.5, 3.4 if name == "distribution" else 4.4), layout="constrained")
    result.plot(figure.subplots(), **options)
    figure.savefig(FOLDER / f"{name}.png", dpi=100, bbox_inches="tight")
