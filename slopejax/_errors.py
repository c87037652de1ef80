"""The errors that slopejax raises on purpose, and the checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An error in the input. The command exits with the code 2.

    Both arguments are kept as attributes.

    Args:
        key: The dotted name of what is at fault, such as "soil.0.cohesion.cov", or a file's path.
            It is empty if no one key is at fault.
        reason: What is wrong with it.
    """

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason


class AnalysisError(RuntimeError):
    """An analysis of valid input reached no answer. The command exits with the code 1."""


class ContradictionError(AnalysisError):
    """No sample agrees with what was observed.

    Attributes:
        finding: A clause that states the contradiction.
        advice: A sentence that says what to check.
        most_probability: An upper bound on the probability of the observations, at 95% confidence.
    """

    def __init__(self, finding: str, advice: str, most_probability: float) -> None:
        super().__init__(finding, advice, most_probability)
        self.finding = finding
        self.advice = advice
        self.most_probability = most_probability

    def __str__(self) -> str:
        return f"{self.finding}. {self.advice}"


@contextmanager
def under_key(prefix: str) -> Iterator[None]:
    """Put `prefix` before the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(".".join(filter(None, [prefix, error.key])), error.reason) from None


def nearest(word: str, options: Iterable[str]) -> str:
    """Return a hint that names the option closest to `word`, or all of them if none is close."""
    options = list(options)
    close = difflib.get_close_matches(str(word).lower(), options, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(options)}"


def check_choice(key: str, value: str, options: Iterable[str]) -> None:
    """Raise an InputError, with a hint, unless `value` is one of the options."""
    options = list(options)
    if value not in options:
        raise InputError(key, f"{value!r} is not known; {nearest(value, options)}")


def check_number(
    key: str,
    value: Any,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    above: float = -math.inf,
    below: float = math.inf,
) -> float:
    """Return `value` as a float if it is a finite number within the given limits."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(key, f"got {value!r}; it must be a finite number")
    number = float(value)
    if not (least <= number <= most and above < number < below):
        limits = {"at least": least, "above": above, "at most": most, "below": below}
        rule = " and ".join(f"{word} {x:g}" for word, x in limits.items() if math.isfinite(x))
        raise InputError(key, f"got {number:g}; it must be {rule}")
    return number


def check_count(key: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """Return `value` as an int if it is a whole number within the limits; 1e6 is accepted."""
    if check_number(key, value) % 1 or not least <= value <= most:
        rule = f"from {least:,} to {most:,}" if value > most else f"of at least {least:,}"
        raise InputError(key, f"got {value!r}; it must be a whole number {rule}")
    return int(value)


def check_pair(key: str, value: Any, rising: bool = False) -> tuple[float, float]:
    """Return `value` as two finite floats. With `rising`, the second may not be below the first."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(key, f"got {value!r}; it must be two numbers")
    first, second = (check_number(key, x) for x in value)
    if rising and second < first:
        raise InputError(key, f"got [{first:g}, {second:g}]; give the smaller number first")
    return first, second


def check_flag(key: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool):
        raise InputError(key, f"got {value!r}; it must be true or false")
    return value


def check_seed(value: Any) -> int:
    """Return `value` as an int if it is a whole number from 0 to 2**64."""
    return check_count("seed", value, 0, 2**64)
