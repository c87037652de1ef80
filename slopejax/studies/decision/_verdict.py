"""Whether a target reliability is met, by the interval of Pf and by all else that a run found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import scipy

from slopejax._arrays import Array
from slopejax._errors import check_number
from slopejax._result import Json
from slopejax.reliability._estimate import failure_probability, reliability_index

_FREE_SHAPES = (
    "free shapes would raise Pf to about {:.2g}; run search = 'noncircular' with 'spencer', "
    "or the method finite-element, to settle it"
)
_FINER_MODEL = (
    "a finer model would raise Pf to about {:.2g}; leave the resolution unset, and use the "
    "reliability method 'auto', to settle it"
)
_CUT_SHORT = "the run was cut short"
_UNSOUND = {
    "interrupted": _CUT_SHORT,
    "unconverged": "an iteration did not converge, so see its warning",
}
"""Why a result with one of these statuses meets no target."""

OtherEstimates = Mapping[str, float]
"""What Pf would be by checks that were not applied to it. Each key is a clause with a field for that Pf."""


def check_target(key: str, beta: float | None) -> float | None:
    """Beyond 10, it is far likelier to be a mistake than a requirement."""
    return None if beta is None else check_number(key, beta, above=0, most=10)


def falls_in_beta(report: Json | None) -> dict[str, float]:
    """Return how far each check in a result's `discretisation` would lower beta, if it were applied."""
    if report is None:
        return {}
    stated = report["pf_finer" if report["applied"] else "pf_coarser"]
    estimates = {_FINER_MODEL: report["pf_finer"]}
    if report["free_shapes"]:
        estimates[_FREE_SHAPES] = report["free_shapes"]["pf"]
    return {
        clause: reliability_index(stated) - reliability_index(pf)
        for clause, pf in estimates.items()
        if pf > stated
    }


def with_lower_beta(pf: Array, fall: float) -> Array:
    """Return the probabilities whose reliability indices are lower by `fall`."""
    return scipy.special.ndtr(scipy.special.ndtri(pf) + fall)


def other_estimates(pf: float, report: Json | None) -> OtherEstimates:
    """Return what `pf` would be by each check in a result's `discretisation`."""
    return {
        clause: float(with_lower_beta(pf, fall)) for clause, fall in falls_in_beta(report).items()
    }


def mixed_estimates(
    weights: Array, pfs: Sequence[float], estimates: Sequence[OtherEstimates]
) -> OtherEstimates:
    """Return the other estimates of a weighted sum. A part that lacks one keeps its own Pf."""
    clauses = dict.fromkeys(clause for part in estimates for clause in part)
    return {
        clause: float(
            weights @ [part.get(clause, pf) for part, pf in zip(estimates, pfs, strict=True)]
        )
        for clause in clauses
    }


@dataclass(frozen=True)
class Verdict:
    """The verdict on a `pf` with its 95% `interval`, if it has one.

    The target is met only if nothing else says otherwise: the run's `status`, any of its `warnings`
    that has a remedy, and the `others`, each of which is taken to have an interval as wide as this one.
    """

    target_beta: float
    pf: float
    interval: tuple[float, float] | None
    status: str = "ok"
    warnings: Sequence[str] = ()
    others: OtherEstimates = field(default_factory=dict)

    def _objections(self, high: float, target: float) -> Iterator[str]:
        if self.status in _UNSOUND:
            yield _UNSOUND[self.status]
        for clause, other in self.others.items():
            if other * (high / self.pf if self.pf else 1) > target:
                yield clause.format(other)
        yield from filter(None, (getattr(warning, "remedy", "") for warning in self.warnings))

    def _judged(self, of: str = "") -> tuple[str, str]:
        """The verdict in a word, and a clause that gives the reason."""
        target = failure_probability(self.target_beta)
        if self.status == "interrupted":
            return "undecided", _CUT_SHORT
        if self.interval is None:
            side = "above" if self.pf < target else "below"
            reason = f"β is {side} it, but this method has no interval; use a sampling method"
            return "undecided", reason
        low, high = self.interval
        worst = reliability_index(high)
        best = reliability_index(low)
        reason = f"the 95% interval of {of}β is {worst:.2f} to {best:.2f}"
        if low > target:
            return "not met", reason
        if objections := list(dict.fromkeys(self._objections(high, target))):
            return "undecided", f"{reason}. But {'. Also, '.join(objections)}"
        if high > target:
            return "undecided", f"{reason}; more samples may settle it"
        return "met", reason

    @property
    def word(self) -> str:
        return self._judged()[0]

    def entries(self) -> Json:
        word, reason = self._judged()
        return {
            "target_beta": self.target_beta,
            "target_pf": failure_probability(self.target_beta),
            "verdict": word,
            "verdict_reason": reason,
        }

    def row(self, of: str = "") -> tuple[str, str]:
        word, reason = self._judged(of)
        target = f"β = {self.target_beta:g} (Pf {failure_probability(self.target_beta):.3g})"
        return "Verdict", f"{word}: the target is {target}, and {reason}"
