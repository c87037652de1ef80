"""`slopejax schema` prints the JSON Schema of the problem file."""

import json


def command() -> None:
    """Print the JSON Schema of the problem file, for an editor."""
    from slopejax.files.problem._schema import problem_schema

    print(json.dumps(problem_schema(), indent=1))
