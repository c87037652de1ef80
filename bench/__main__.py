import importlib
import pkgutil
import sys

import jax

import bench
import slopejax as sj
from bench import _baseline


def main():
    """Each public module has `measure(baseline)`, which yields rows of a label and a result."""
    known = [m.name for m in pkgutil.iter_modules(bench.__path__) if not m.name.startswith("_")]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    sj.enable_compilation_cache()
    print(f"JAX {jax.__version__} on {jax.devices()}")
    for name in sys.argv[1:] or known:
        baseline = _baseline.rate()
        print(f"\n{name} (baseline: {baseline:,.0f} realisations/s)")
        for label, result in importlib.import_module(f"bench.{name}").measure(baseline):
            print(f"  {label:<58}{result}", flush=True)


main()
