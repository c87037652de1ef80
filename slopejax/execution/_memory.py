"""Refuse a job that cannot fit, before it starts."""

import psutil

from slopejax._errors import InputError


def require_memory(key: str, size: float, what: str) -> None:
    """Raise an InputError on `key` if `size` bytes exceed the memory that is free."""
    free = psutil.virtual_memory().available
    if size > free:
        raise InputError(
            key,
            f"{what} would need about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB "
            "is free; ask for fewer",
        )
