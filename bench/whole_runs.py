"""Whole runs at default settings, each in a process of its own.

`python -m bench whole_runs:WORD,WORD` measures only the rows whose labels hold all of those words, as
in `whole_runs:crest,levee`.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import slopejax as sj
from bench import _baseline
from bench._timing import against, as_baseline_samples, in_a_process

OTHERS = Path(__file__).with_name("problems")
NO_FINER_MODEL = "reliability.discretisation=false"
COLD = {
    "cho-frictional, 100,000 samples": ["cho-frictional", "reliability.samples=1e5"],
    "levee": ["levee"],
    "road-cut": ["road-cut"],
    "open-pit": ["open-pit"],
    "cho-frictional, 50,000 by finite elements": [
        "cho-frictional",
        "stability.method=finite-element",
        "reliability.samples=50000",
    ],
}
AFTER = {"cho-frictional": "small-slope", "levee": "dam", "open-pit": "pit"}
"""An example, and the problem of its kind that fills the cache first."""
RATES = {"cho-frictional": 2**25, "cho-undrained": 2**25, "levee": 2**21}
"""The samples, which are enough for sampling to be most of the run."""
SECTIONS = 200


def _probe(task, *arguments, cache="off"):
    """What `bench._probe` reports, and the seconds and the peak GB of its process."""
    call = [sys.executable, "-m", "bench._probe", task, *map(str, arguments)]
    printed, elapsed, peak = in_a_process(call, cache)
    return json.loads(printed.splitlines()[-1]), elapsed, peak


def _described(elapsed, report, peak, baseline):
    return f"{as_baseline_samples(elapsed, baseline)}, {report['programs']} compiled, {peak:.2f} GB"


def _crest_raised(example):
    report, _, peak = _probe("raised", sj.example(example))
    return partial(_described, report["seconds"], report, peak)


def _new_process(example, *settings, after=None):
    with tempfile.TemporaryDirectory() as cache:
        if after is not None:
            _probe("command", OTHERS / f"{after}.toml", cache=cache)
        report, elapsed, peak = _probe("command", sj.example(example), *settings, cache=cache)
    return partial(_described, elapsed, report, peak)


def _rate(example, samples):
    settings = f"reliability={{samples={samples}}}", NO_FINER_MODEL
    report, _, peak = _probe("warm", sj.example(example), *settings)
    rate, elapsed = samples / report["seconds"], report["seconds"]
    return lambda baseline: f"{against(rate, baseline)}, {elapsed:.1f} s, {peak:.2f} GB"


def _many_sections(count):
    report, _, _ = _probe("sections", count)
    quarters = "; ".join(f"{gb:.2f} GB, {maps:,} maps" for gb, maps in report["quarters"])
    return lambda _: f"{report['programs']} compiled; after each quarter {quarters}"


ROWS = {
    **{
        f"crest raised, {example}": partial(_crest_raised, example)
        for example in ("cho-frictional", "levee", "dyke")
    },
    **{
        f"new process, {example} after {other}": partial(_new_process, example, after=other)
        for example, other in AFTER.items()
    },
    **{f"nothing cached, {label}": partial(_new_process, *call) for label, call in COLD.items()},
    **{
        f"sampling rate, {example}": partial(_rate, example, samples)
        for example, samples in RATES.items()
    },
    f"{SECTIONS} different sections": partial(_many_sections, SECTIONS),
}


def measure(baseline, *words):
    """The machine's speed drifts, so each row is set against the baseline before and after."""
    chosen = [label for label in ROWS if all(word in label for word in words)]
    if not chosen:
        sys.exit("no row holds those words; the rows are\n" + "\n".join(ROWS))
    for label in chosen:
        describe = ROWS[label]()
        before, baseline = baseline, _baseline.rate()
        yield label, describe((before + baseline) / 2)
