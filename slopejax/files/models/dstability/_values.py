"""Choose the value of a parameter that each type of D-Stability calculation uses.

The types are "Deterministic", "Mean", "Design" and "Probabilistic".
"""

import math
from dataclasses import dataclass
from typing import Any

from slopejax._result import Json
from slopejax.files.models.dstability._documents import number

_FIVE_PERCENT = -1.645
"""The 5% quantile of the standard normal, as D-Stability rounds it. It gives the design values."""


@dataclass(frozen=True)
class Value:
    """A parameter. It is lognormal if `sd` is not 0, and otherwise constant."""

    mean: float
    sd: float = 0.0

    def table(self) -> Any:
        """Return the parameter as a problem file gives it: a number, or a table of its mean and sd."""
        return {"mean": self.mean, "sd": self.sd} if self.sd else self.mean

    def quantile(self, z: Any) -> Any:
        """Return the parameter's value where its underlying standard normal variable is z."""
        variance = math.log1p((self.sd / self.mean) ** 2) if self.sd else 0.0
        return self.mean * math.e ** (z * math.sqrt(variance) - variance / 2)

    def used_in(self, kind: str) -> "Value":
        """Return the value that a "Probabilistic", "Design" or "Mean" calculation uses."""
        if kind == "Probabilistic":
            return self
        return Value(self.quantile(_FIVE_PERCENT) if kind == "Design" else self.mean)


def value_of(holder: Json, key: str, kind: str, is_probabilistic: bool) -> Value:
    """Return the parameter `holder[key]` as a calculation of this `kind` uses it.

    Its statistics count only if they are switched on, and its soil or state `is_probabilistic` too.
    """
    statistics = holder.get(f"{key}StochasticParameter")
    if kind == "Deterministic" or not (
        is_probabilistic and statistics and statistics["IsProbabilistic"]
    ):
        return Value(number(holder[key]))
    return Value(number(statistics["Mean"]), number(statistics["StandardDeviation"])).used_in(kind)
