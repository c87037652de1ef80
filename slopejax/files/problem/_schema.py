"""The problem file's JSON Schema, for editors."""

import inspect
from typing import Any

from slopejax.files.problem._choices import (
    RELIABILITY_METHODS,
    SEARCHES,
    STABILITY_METHODS,
    chosen,
    keys_of,
)
from slopejax.files.problem._problem import ProblemTable


def problem_schema() -> dict[str, Any]:
    """The tables' own keys, and those that the methods take."""
    schema = ProblemTable.model_json_schema()
    tables = {
        "StabilityTable": STABILITY_METHODS | SEARCHES,
        "ReliabilityTable": RELIABILITY_METHODS,
    }
    for name, choices in tables.items():
        table = schema["$defs"][name]
        takers = dict[str, list[str]]()
        for choice in choices:
            for key, parameter in keys_of(chosen("", choice, choices)).items():
                usual = (
                    ""
                    if parameter.default in (None, inspect.Parameter.empty)
                    else f" ({parameter.default})"
                )
                takers.setdefault(key, []).append(choice + usual)
        options = {
            key: {"description": f"For {', '.join(names)}."} for key, names in takers.items()
        }
        table |= {"properties": options | table["properties"], "additionalProperties": False}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
