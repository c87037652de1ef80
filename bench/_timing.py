"""What the benchmarks share."""

import itertools
import os
import statistics
import sys
import tempfile
import time

import psutil

import slopejax as sj


def seconds(work, least=2.0):
    """The median time of `work()` after one call to warm it, over at least three calls."""
    work()
    times = []
    while len(times) < 3 or sum(times) < least:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def per_second(work, items):
    return items / seconds(work)


def against(rate, baseline):
    return f"{rate:>10,.0f}/s {rate / baseline:8.1f} x baseline"


def model_of(example, settings=None):
    problem = sj.load_problem(sj.example(example), settings)
    return sj.limit_state(
        problem.slope, problem.method, problem.surfaces, resolution=problem.resolution
    )


def sampling_rate(model, samples=131_072, **options):
    """Realisations per second of Monte Carlo, random numbers and fields included.

    The model keeps its ladder from the call that warms it.
    """
    seeds = itertools.count()
    options = {"subsample": 0} | options
    return per_second(lambda: sj.monte_carlo(model, samples, seed=next(seeds), **options), samples)


def in_a_process(call, cache):
    """What a command line prints, its seconds and its peak GB."""
    start, peak = time.perf_counter(), 0
    environment = os.environ | {"SLOPEJAX_CACHE": str(cache)}
    with (
        tempfile.TemporaryFile() as out,
        psutil.Popen(call, stdout=out, env=environment) as process,
    ):
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        elapsed = time.perf_counter() - start
        out.seek(0)
        printed = out.read()
    if process.returncode:
        raise RuntimeError(f"{call} exited with {process.returncode}")
    return printed, elapsed, peak / 1e9


def command(example, *settings, cache="off", verb="run", printed=None):
    """The seconds and the peak GB of `slopejax run` in a new process; cold unless given a cache.

    Its JSON is appended to the list `printed`, if there is one.
    """
    call = [sys.executable, "-m", "slopejax", verb, sj.example(example), "--json"]
    output, elapsed, peak = in_a_process(call + [f"--set={setting}" for setting in settings], cache)
    if printed is not None:
        printed.append(output)
    return elapsed, peak


def as_baseline_samples(elapsed, baseline):
    return f"{elapsed:8.1f} s = {elapsed * baseline:,.0f} baseline samples"
