"""The user's inputs as JSON data, by which a checkpoint recognises its problem.

The data does not depend on how the problem is discretised.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


def _is_default(field: dataclasses.Field, value: Any) -> bool:
    default = field.default_factory() if callable(field.default_factory) else field.default
    return default is not dataclasses.MISSING and as_data(default) == as_data(value)


def as_data(item: Any) -> Any:
    """Convert dataclasses, mappings, sequences and numbers to JSON data, with each number as text.

    Checkpoints hold a checksum of this. Fields that have their default are left out, so that adding
    an option changes no checksum.
    """
    if dataclasses.is_dataclass(item):
        values = ((field, getattr(item, field.name)) for field in dataclasses.fields(item))
        non_default = {
            field.name: value
            for field, value in values
            if field.compare and not _is_default(field, value)
        }
        return [type(item).__name__, as_data(non_default)]
    if isinstance(item, Mapping):
        return {str(key): as_data(value) for key, value in item.items()}
    if item is None or isinstance(item, str):
        return item
    if isinstance(item, list | tuple) or np.ndim(item):
        return [as_data(element) for element in item]
    return f"{float(item):.10g}"
