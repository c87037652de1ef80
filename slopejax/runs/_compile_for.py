"""Show that runs compile for a GPU that is not present, and what their programs would cost there.

This is `slopejax benchmark --compile-for`. For each case it builds the model on the CPU. It then
makes a dry run of every estimator (see `reliability/_rehearsal.py`), in which a stand-in for the
device compiles each call without executing it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np

from slopejax._errors import check_choice
from slopejax._progress import staged
from slopejax._result import Json, Result
from slopejax.execution._compile import Call, as_setup, recording_device_calls
from slopejax.execution._hardware import hardware, using
from slopejax.execution._targets import Compiler, Program, described
from slopejax.files.problem._examples import example
from slopejax.files.problem._problem import Problem, load_problem
from slopejax.reliability._failures import plan_for, tile_size
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._rehearsal import DRY_RUNS
from slopejax.reliability.states._ensemble import Ensemble
from slopejax.reliability.states._sections import SectionEnsemble
from slopejax.runs._analysis import versions
from slopejax.runs._host_share import measure_host_share
from slopejax.runs._run import run
from slopejax.stability._analysis import limit_state
from slopejax.stability._site_model import SiteLimitState
from slopejax.stability.long._ensemble import LongSlopes
from slopejax.stability.terrain._analysis import terrain_limit_state
from slopejax.studies.realisations._properties import PropertyReader

_METHODS = "bishop", "ordinary", "janbu", "spencer", "morgenstern-price", "critical-acceleration"
_SHAKEN = {
    "record": [[0, 0.3], [0.5, 0.3]],
    "scale": {"mean": 1, "cov": 0.3},
    "displacement_limit": 2,
}
"""An earthquake pulse of random size, under which kh is random and has a tabulated distribution."""
_FIELD = {"model": "exponential", "scale_of_fluctuation": [40, 4]}
"""The random field of Cho (2010), so that a law of strength reads a field as it would on a real site."""
_SHANSEP = {"ratio": {"mean": 0.3, "cov": 0.3, "spatial": _FIELD}, "exponent": 0.8, "pop": 30}
"""A clay about as strong as that of `cho-undrained`."""
_ERODED = [[x, y, 20 * (10 - y)] for x in (0, 30) for y in (0, 10)]
"""The past stress in the slope of `cho-undrained`, before its toe was cut from level ground."""
_NAILED_ELEMENTS = {
    "stability.method": "finite-element",
    "tension_crack": {"depth": 1, "water_depth": 0.5},
}
"""These settings give finite elements a crack, beside the nails and a least depth."""
_DYKE_IN_STAGES = {
    "stability.method": "uplift-van",
    "stage": [{"water": {"table": -1.1}, "piezometric_lines": {"sand": 0}}],
    "uplift": {"limit": 1},
    "water.reference_lines": [{"along": -6, "head": 1, "rise_share": 0.5}],
    "soil.0.consolidation": 0.95,
    "soil.5.intrusion_length": 0.5,
    "load.0.consolidation": 0.1,
    "load.0.spread": 30,
}
"""These settings give `dyke` Van's method, a stage, uplift and consolidation."""
_PERMEABLE = {
    "mean": 3e-6,
    "cov": 1,
    "spatial": {"model": "exponential", "scale_of_fluctuation": 1},
}
_SCATTER = {"mean": 1, "cov": 0.2}
_TABLES = {
    "soil": [
        {
            "unit_weight": 20,
            "shear_table": {"points": [[0, 9], [60, 45], [200, 99]], "factor": _SCATTER},
        },
        {
            "unit_weight": 18,
            "undrained_table": {"points": [[0, 30], [99, 50]], "factor": _SCATTER},
            "top": 5,
        },
    ],
    "correlation": [{"between": ["soil 1.factor", "soil 2.factor"], "rho": 0.5}],
}
"""Both kinds of table, with correlated factors."""
_REAL_GROUND: dict[str, tuple[str, Json]] = {
    "supports": ("pile-cai-ugai", {"soil.0.cohesion": {"mean": 10, "cov": 0.3, "spatial": _FIELD}}),
    "shansep": ("cho-undrained", {"soil": [{"unit_weight": 20, "shansep": _SHANSEP}]}),
    "past-stress": (
        "cho-undrained",
        {"soil": [{"unit_weight": 20, "shansep": _SHANSEP, "past_stress": _ERODED}]},
    ),
    "uplift-van": ("dyke", _DYKE_IN_STAGES),
    "tables": ("cho-frictional", _TABLES),
    "curved": ("power-charles-soares", {"soil.0.power_curve.a": {"mean": 1.1, "cov": 0.2}}),
    "drawdown": ("drawdown-pilarcitos", {"soil.0.undrained_envelope.angle": {"mean": 26, "sd": 2}}),
    "seepage": ("seepage-homogeneous-dam", {"water.boundaries.0.head": {"mean": 38, "sd": 1.5}}),
}
"""The cases of supports, strength and water. Each has something random that reaches its compiled code."""
CASES: dict[str, tuple[str, Json]] = {
    **{method: ("cho-frictional", {"stability.method": method}) for method in _METHODS},
    "undrained": ("cho-undrained", {}),
    "upper-bound": ("sun-upper-bound", {}),
    "footing": ("lin-footing", {}),
    "finite-element": ("cho-frictional", {"stability.method": "finite-element"}),
    "nailed-elements": ("nailed-cutting", _NAILED_ELEMENTS),
    "settlement": ("lin-elastoplastic", {}),
    "newmark": ("cho-frictional", {"seismic": _SHAKEN}),
    **_REAL_GROUND,
    "rain": ("rain-cutting", {}),
    "rain-column": ("rain-mantle", {"soil.0.permeability": _PERMEABLE}),
    "terrain": ("terrain-pit", {"water.rise": {"distribution": "normal", "mean": 0, "sd": 1}}),
    "terrain-storm": ("terrain-storm", {}),
    "fragility": (
        "levee",
        {"stability.model_factor": {"mean": 1, "cov": 0.05}, "seismic.kh": 0.02},
    ),
    "long-slope": ("cho-undrained", {"long_slope.length": 1000}),
    "long-frictional": ("cho-frictional", {"long_slope.length": 200}),
    **{site: (site, {}) for site in ("conditioned", "levee", "road-cut", "open-pit")},
}
"""Each case's example problem and the changes to it. They cover every stability method, and every
form of the sweep over surfaces."""
_RUN_WHOLE = "bishop", "undrained", "conditioned", "levee", "road-cut", "open-pit"
"""These cases are also run on the CPU, which shows their pilots, finer models and work on the host."""
_SET_UP = "set-up"
"""This label takes the place of a sampler's name for the searches, the pilots and the finer model."""
_DEVICE_COUNTS = 1, 4
"""Programs are compiled for one device and for several, since sharding makes other programs. Four
stands for any number above one."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CompilationResult(Result):
    """The result of `compile_for`.

    Attributes:
        target: The kind of GPU.
        programs: A row for each program that was compiled.
        failures: A row for each sampler and number of devices that did not compile.
        warm_runs: For each case that was run on the CPU, the share of its time that a GPU would
            leave to the host.
    """

    target: str
    programs: list[Json]
    failures: list[Json]
    warm_runs: dict[str, Json] = field(default_factory=dict)

    def _entries(self) -> Json:
        return {
            "target": self.target,
            "executed": False,
            "programs": self.programs,
            "failures": self.failures,
            "warm_runs": self.warm_runs,
            "versions": versions(),
        }

    def summary(self) -> list[tuple[str, str]]:
        counts = f"{len(self.programs)} programs compiled, {len(self.failures)} failures"
        rows = [("Target", f"{self.target}: {counts}. Nothing was run on it.")]
        share = "{host_share:.0%} of its {cpu_seconds:.1f} CPU seconds would stay on the host"
        rows += [(f"{name}, warm run", share.format(**row)) for name, row in self.warm_runs.items()]
        set_up = [row for row in self.programs if row["sampler"] == _SET_UP]
        for name in dict.fromkeys(row["case"] for row in set_up):
            programs = dict.fromkeys(row["program"] for row in set_up if row["case"] == name)
            rows.append((f"{name}, {_SET_UP}", ", ".join(programs)))
        for row in self.programs:
            if row["tile"] and row["sampler"] != _SET_UP:
                text = (
                    "{program} × {devices}: {more}{launches:,} launches for {tile:,} samples, "
                    "{more}{bytes_per_sample:,.0f} bytes moved and {memory_per_sample:,.0f} held for each"
                ).format(**row, more="≥ " if row["iterates"] else "")
                rows.append((f"{row['case']}, {row['sampler']}", text))
        failed = "{case}, {sampler} × {devices}: {error}"
        return [*rows, *(("FAILED", failed.format(**row)) for row in self.failures)]


def _row(program: Program) -> Json:
    """Return a compiled program's launches and bytes, as a row of `programs`."""
    counts = program.counts
    tile = program.tile
    return {
        "program": program.name,
        "devices": program.devices,
        "tile": tile,
        "launches": counts.launches,
        "bytes_per_sample": tile and counts.traffic / tile,
        "memory_per_sample": tile and program.memory / tile,
        # An open loop has no fixed number of passes. The "judged" programs of the shortcuts have
        # one over their tiles, which does not count, since the figures are for one tile.
        "iterates": counts.open_loops > program.name.startswith("judged"),
    }


def _in_states(ensemble: Ensemble, model: LimitState) -> None:
    """Make the calls to a device that a fragility curve, observations or a long slope would make."""
    state = ensemble.state(model)
    first = np.arange(1)
    for proposal in (ensemble.proposal([state]), ensemble.proposal([])):
        ensemble.verdicts(state, proposal, first, 0.0)
        if isinstance(ensemble, LongSlopes):
            ensemble.slides(state, proposal, first, 0.0)


def _on_a_grid(model: LimitState) -> None:
    """Make the one call of `realisations` that no sampler makes, which reads the fields on a grid."""
    assert isinstance(model, SiteLimitState)
    u = np.zeros((model.dimension, tile_size(plan_for(model))), np.float32)
    PropertyReader.on_grid(model, (64, 32))(u)


def _rehearsals(name: str, problem: Problem) -> dict[str, Callable[[LimitState], None]]:
    """Return the dry runs that apply to a case, by the names of their samplers."""
    if (shape := problem._decision.long_slope) is not None:
        return {"long slope": lambda model: _in_states(LongSlopes(0, shape), model)}
    if name == "fragility":
        return {"each level": lambda model: _in_states(SectionEnsemble(0), model)}
    return DRY_RUNS | ({"realisations": _on_a_grid} if name in _RUN_WHOLE else {})


def _model_of(problem: Problem) -> Any:
    """Return a problem's limit state. Shallow slides have none, and are simply run."""
    asked: Any = problem.slope, problem.method, problem.surfaces
    if problem.terrain is None:
        return limit_state(*asked, resolution=problem.resolution)
    if problem.surfaces is None:
        as_setup(run)(problem)
        return None
    return terrain_limit_state(*asked, resolution=problem.resolution)


def _set_up(calls: list[Call], _: LimitState) -> None:
    """Hand the stand-in the calls that the set-up would send to a GPU, of which it uses only one."""
    stand_in = hardware().stand_in
    assert stand_in is not None
    for call in calls:
        with jax.enable_x64(call.x64):
            stand_in(call.function, {}, *call.args, **call.kwargs)


def compile_for(target: str, names: list[str] | None) -> CompilationResult:
    """Compile the programs of the set-up and of every estimator for each case, as `target` would."""
    names = names or list(CASES)
    compiler = Compiler()
    for name in names:
        check_choice("case", name, CASES)
    machines = [described(target, count, compiler) for count in _DEVICE_COUNTS]
    compiler.device = machines[0].devices[0]
    programs = list[Json]()
    failures = list[Json]()
    warm_runs = dict[str, Json]()
    for name in staged(f"Compiling for {target}", names, len(names)):
        problem = load_problem(example(CASES[name][0]), CASES[name][1])
        with recording_device_calls() as calls:
            model = _model_of(problem)
        if name in _RUN_WHOLE:
            warm_runs[name], calls = measure_host_share(partial(run, problem))
        set_up = partial(_set_up, [call for call in calls if call.is_setup])
        rehearsals: dict[str, Callable[[LimitState], None]] = {_SET_UP: set_up}
        rehearsals |= {} if model is None else _rehearsals(name, problem)
        listed = set[Program]()
        for sampler, dry_run in staged(name, rehearsals.items(), len(rehearsals)):
            where = {"case": name, "sampler": sampler}
            for machine in machines[:1] if sampler == _SET_UP else machines:
                try:
                    with using(machine):
                        dry_run(model)
                except Exception as error:  # Each is reported, and the rest are still compiled.
                    reason = f"{type(error).__name__}: {error}".splitlines()[0]
                    failures.append(where | {"devices": len(machine.devices), "error": reason})
            programs += [
                where | _row(program)
                for program in dict.fromkeys(compiler.calls)
                if program not in listed
            ]
            listed.update(compiler.calls)
            compiler.calls.clear()
    status = "failed" if failures else "ok"
    return CompilationResult(
        target=target, programs=programs, failures=failures, warm_runs=warm_runs, status=status
    )
