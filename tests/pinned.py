"""Seeded results of a dozen examples, which a change of the code's structure must leave alone.

They are the program's own results and prove nothing about its accuracy. `python tests/pinned.py`
writes them anew to `pinned.json`, for use after a change that is meant to move them. With a file's
name it writes each whole result there, so that two versions can be compared digit by digit.
"""

import json
import sys
from pathlib import Path

import slopejax as sj

PINNED = Path(__file__).with_suffix(".json")
FEW = {"reliability.samples": 8192}
SURVIVED = [{"set": {"load.0.pressure": 5}}]
LOADED = {"load": [{"x": [20, 26], "pressure": 15}], "reliability": {"method": "auto"}}
SCENARIOS = [
    {"name": "as surveyed", "probability": 0.8},
    {"name": "softened", "probability": 0.2, "set": {"soil.0.cohesion.mean": 20}},
]
FLOOD = {"fragility.levels": [2, 3.3, 4.9], "fragility.target_cov": 0.2}
CASES = {
    "monte-carlo": ("cho-frictional", FEW),
    "undrained": ("cho-undrained", FEW),
    "importance": ("cho-frictional", {"reliability.method": "importance", **FEW}),
    "subset": ("cho-frictional", {"reliability": {"method": "subset", "samples": 1000}}),
    "sobol": ("ching-two-layer", {"reliability": {"method": "sobol", "samples": 16384}}),
    "form": ("cho-frictional", {"reliability": {"method": "form"}}),
    "spencer": ("acads-3a", {}),
    "nails": ("nails-amherst", {}),
    "seepage": ("seepage-homogeneous-dam", {}),
    "finite-element": ("griffiths-lane-1", {}),
    "survived": ("cho-undrained", LOADED | {"survived": SURVIVED}),
    "scenarios": ("cho-undrained", FEW | {"scenario": SCENARIOS}),
    "long-slope": ("cho-undrained", {"long_slope.length": 100, "reliability": {"method": "auto"}}),
    "fragility": ("levee-flood", FLOOD),
}
KEYS = "factor_of_safety", "pf", "pf_interval", "yearly_pf", "yearly_pf_interval", "status"


def result_of(case):
    name, settings = CASES[case]
    analyse = sj.fragility if case == "fragility" else sj.run
    return analyse(sj.load_problem(sj.example(name), settings)).to_dict()


def headline_of(result):
    return {key: result[key] for key in KEYS if key in result}


if __name__ == "__main__":
    sj.enable_compilation_cache()
    results = {case: result_of(case) for case in CASES}
    if len(sys.argv) > 1:
        Path(sys.argv[1]).write_text(json.dumps(results, indent=1))
    else:
        headlines = {case: headline_of(result) for case, result in results.items()}
        PINNED.write_text(json.dumps(headlines, indent=1) + "\n")
