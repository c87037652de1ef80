"""What a program can rely on: names, arguments, flags and JSON keys.

Run with a release installed, it prints them, as the files in `released/` have them.
"""

import dataclasses
import inspect
import json

import typer

import slopejax as sj
from slopejax.cli import _application

SMALL = {"resolution.surfaces": 30, "resolution.terms": 8}
RUNS = {
    "monte-carlo": ("cho-undrained", {"reliability.samples": 1000}),
    "subset": ("cho-undrained", {"reliability": {"method": "subset", "samples": 500}}),
    "form": ("cho-undrained", {"reliability": {"method": "form"}}),
    "sorm": ("cho-undrained", {"reliability": {"method": "sorm"}}),
    "system": ("cho-undrained", {"reliability": {"method": "representative-surfaces"}}),
    "spencer": ("fredlund-krahn", {"stability.method": "spencer"}),
    "kc": ("loukidis", {}),
    "verdict": ("cho-undrained", {"reliability": {"method": "auto", "target_beta": 1}}),
    "supports": ("nails-amherst", {}),
    "seepage": ("seepage-homogeneous-dam", {}),
    "displacement": ("newmark-pulse", {}),
    "finite-element": ("griffiths-lane-1", {}),
    "scenarios": (
        "cho-undrained",
        {
            "reliability": {"method": "auto", "samples": 1024, "discretisation": False},
            "scenario": [
                {"name": "firm", "probability": 0.7},
                {"name": "soft", "probability": 0.3, "set": {"soil.0.cohesion.mean": 21}},
            ],
            "survived": [{"set": {"soil.0.unit_weight": 18}}],
        },
    ),
    "fragility": (
        "cho-undrained",
        {
            "reliability": {"method": "auto", "target_beta": 1},
            "seismic": {"kh": 0.05},
            "fragility": {"vary": "seismic.kh", "levels": [0.01, 0.1], "service_life": 50},
            "hazard": {"return_periods": [2, 1000], "levels": [0.01, 0.1]},
        },
    ),
}


def arguments(function):
    """Each as its name, its kind and its default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [
            each.name,
            each.kind.name,
            "required" if each.default is each.empty else repr(each.default),
        ]
        for each in parameters
        if not each.name.startswith("_")
    ]


def names():
    found = {}
    for name in sj.__all__:
        found[name] = arguments(item := getattr(sj, name))
        if not inspect.isclass(item):
            continue
        fields = (
            [each.name for each in dataclasses.fields(item)]
            if dataclasses.is_dataclass(item)
            else []
        )
        own = [kind for kind in item.__mro__ if kind.__module__.startswith("slopejax")]
        for member in sorted({*fields, *(key for kind in own for key in vars(kind))}):
            if not member.startswith("_"):
                value = getattr(item, member, None)
                found[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else []
    return found


def flags():
    commands = typer.main.get_command(_application()).commands
    return {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in commands.items()
    }


def keys_in(value, prefix=""):
    """Dotted keys, without the problem that a result repeats."""
    if isinstance(value, list) and value:
        return keys_in(value[0], prefix)
    if not isinstance(value, dict):
        return []
    own = [key for key in value if (prefix, key) != ("", "input")]
    return [f"{prefix}{key}" for key in value] + [
        k for key in own for k in keys_in(value[key], f"{prefix}{key}.")
    ]


def keys(run):
    example, settings = RUNS[run]
    problem = sj.load_problem(sj.example(example), settings)
    if problem.slope.is_random:
        problem = problem.with_settings(SMALL)
    result = sj.fragility(problem) if run == "fragility" else sj.run(problem)
    return sorted(keys_in(result.to_dict()))


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "keys": {run: keys(run) for run in RUNS}}
    rows = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in own.items())
        + "\n}"
        for part, own in parts.items()
    )
    print("{" + ",\n".join(rows) + "}")
