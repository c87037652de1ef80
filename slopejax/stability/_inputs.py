"""What the user asked for, as JSON data that does not depend on how it is discretised."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


def _is_default(field: dataclasses.Field, value: Any) -> bool:
    default = field.default_factory() if callable(field.default_factory) else field.default
    return default is not dataclasses.MISSING and as_data(default) == as_data(value)


def as_data(given: Any) -> Any:
    """Checkpoints hold a checksum of this. Defaults are left out, so a new option changes none."""
    if dataclasses.is_dataclass(given):
        values = ((field, getattr(given, field.name)) for field in dataclasses.fields(given))
        chosen = {f.name: v for f, v in values if f.compare and not _is_default(f, v)}
        return [type(given).__name__, as_data(chosen)]
    if isinstance(given, Mapping):
        return {str(key): as_data(value) for key, value in given.items()}
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, list | tuple) or np.ndim(given):
        return [as_data(each) for each in given]
    return f"{float(given):.10g}"
