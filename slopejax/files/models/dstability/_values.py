"""Which of a parameter's values a calculation uses."""

import math
from dataclasses import dataclass
from typing import Any

from slopejax._result import Json
from slopejax.files.models.dstability._documents import number

_FIVE_PERCENT = -1.645
"""The standard normal value of a design value, as D-Stability rounds it."""


@dataclass(frozen=True)
class Value:
    """Lognormal, if it has an `sd`."""

    mean: float
    sd: float = 0.0

    def table(self) -> Any:
        return {"mean": self.mean, "sd": self.sd} if self.sd else self.mean

    def quantile(self, z: Any) -> Any:
        variance = math.log1p((self.sd / self.mean) ** 2) if self.sd else 0.0
        return self.mean * math.e ** (z * math.sqrt(variance) - variance / 2)

    def used_in(self, kind: str) -> "Value":
        """By a calculation of any `kind` but "Deterministic"."""
        if kind == "Probabilistic":
            return self
        return Value(self.quantile(_FIVE_PERCENT) if kind == "Design" else self.mean)


def value_of(holder: Json, key: str, kind: str, is_probabilistic: bool) -> Value:
    """A parameter has statistics only if its soil or its state `is_probabilistic` too."""
    law = holder.get(f"{key}StochasticParameter")
    if kind == "Deterministic" or not (is_probabilistic and law and law["IsProbabilistic"]):
        return Value(number(holder[key]))
    return Value(number(law["Mean"]), number(law["StandardDeviation"])).used_in(kind)
