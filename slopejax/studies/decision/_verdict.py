"""Whether a target reliability is met."""

from typing import NamedTuple

from slopejax._errors import check_number
from slopejax._result import Json
from slopejax.reliability._estimate import failure_probability, reliability_index


def check_target(key: str, beta: float | None) -> float | None:
    """Beyond 10, it is far likelier to be a mistake than a requirement."""
    return None if beta is None else check_number(key, beta, above=0, most=10)


class Verdict(NamedTuple):
    """On a `pf` with its 95% `interval`, if it has one. A run that `is_whole` was not cut short."""

    target_beta: float
    pf: float
    interval: tuple[float, float] | None
    is_whole: bool = True

    @property
    def word(self) -> str:
        if self.interval is None or not self.is_whole:
            return "undecided"
        (low, high), target = self.interval, failure_probability(self.target_beta)
        return "met" if high <= target else "not met" if low > target else "undecided"

    def entries(self) -> Json:
        target = failure_probability(self.target_beta)
        return {"target_beta": self.target_beta, "target_pf": target, "verdict": self.word}

    def row(self, of: str = "") -> tuple[str, str]:
        target = failure_probability(self.target_beta)
        if not self.is_whole:
            why = "the run was cut short"
        elif self.interval is None:
            side = "above" if self.pf < target else "below"
            why = f"β is {side} it, but this method has no interval; use a sampling method"
        else:
            worst, best = map(reliability_index, self.interval[::-1])
            why = f"the 95% interval of {of}β is {worst:.2f} to {best:.2f}"
        return (
            "Verdict",
            f"{self.word}: the target is β = {self.target_beta:g} (Pf {target:.3g}), and {why}",
        )
