import importlib
import pkgutil
import sys

import jax

import bench
import slopejax as sj
from bench import _baseline


def main():
    """Each public module has `measure(baseline)`, which yields rows of a label and a result.

    An argument is a module's name, or NAME:WORD,WORD for one that lets its rows be chosen.
    """
    known = [m.name for m in pkgutil.iter_modules(bench.__path__) if not m.name.startswith("_")]
    asked = [argument.partition(":") for argument in sys.argv[1:] or known]
    if unknown := {name for name, _, _ in asked} - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    sj.enable_compilation_cache()
    print(f"JAX {jax.__version__} on {jax.devices()}")
    for name, _, words in asked:
        baseline = _baseline.rate()
        print(f"\n{name} (baseline: {baseline:,.0f} realisations/s)")
        measure = importlib.import_module(f"bench.{name}").measure
        for label, result in measure(baseline, *filter(None, words.split(","))):
            print(f"  {label:<58}{result}", flush=True)


main()
