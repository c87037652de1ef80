"""What the scripts share. They print their tables, and save their figures in out/examples."""

from pathlib import Path

from matplotlib import pyplot

import slopejax as sj

sj.enable_compilation_cache()
pyplot.switch_backend("Agg")
pyplot.style.use("tableau-colorblind10")


def run(example, settings=None):
    return sj.run(sj.load_problem(sj.example(example), settings))


def axes(title, x, y):
    ax = pyplot.subplots(layout="constrained")[1]
    ax.set(title=title, xlabel=x, ylabel=y)
    return ax


def finish(ax, name):
    if ax.get_legend() is None and ax.get_legend_handles_labels()[0]:
        ax.legend()
    Path("out/examples").mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(f"out/examples/{name}.png", dpi=120, bbox_inches="tight")
    pyplot.close(ax.figure)
