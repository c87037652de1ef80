"""A fragility curve under a hazard: the Pf of one year, and of many.

    Pf(n years) = the integral of P(fails | h) d[G(h)^n]

G is the distribution of a year's highest level. The soil is the same in every year, so a slope fails in
n years just if it fails under their highest level. That is less likely than 1 - (1 - Pf)^n, and far less
where the soil is more uncertain than the load.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.reliability._estimate import lognormal_interval
from slopejax.reliability._failures import weighted_quantiles
from slopejax.reliability.states._conditional import Probability, Sampled
from slopejax.studies.decision._hazard import Hazard, HazardCurve, extended, levels_at

_EDGES = np.linspace(-7.9, 7.9, 7901)
"""Of the cells of the integral, as standard normal values of the year's level. Beyond them lies 1e-15."""
_LEAST_PF = 1e-17
"""Stands for a Pf of 0, which has no beta."""
_STEP = 1e-4
"""The share by which an estimate is moved, to find its effect on the integral."""
_OF_THE_GAP = 0.25
"""The standard error of interpolating, as a share of the gap to a cruder rule; the same for extrapolating."""
_MATERIAL = 0.05
"""A share of the yearly Pf that rests on extrapolation gets a warning from this size."""


def _probits(pf: Array, most: float) -> Array:
    return scipy.special.ndtri(np.clip(pf, _LEAST_PF, most))


@dataclass(frozen=True, eq=False)
class Risk:
    """The `samples` of each of the rising `levels`. Without `is_updated`, their observations are ignored."""

    hazard: Hazard
    levels: Array
    samples: Sequence[Sampled]
    is_updated: bool = True

    @cached_property
    def _cells(self) -> Array:
        """The level in the middle of each."""
        return levels_at(self.hazard, (_EDGES[1:] + _EDGES[:-1]) / 2)

    @staticmethod
    def _weights(years: float) -> Array:
        return np.diff(np.expm1(years * scipy.special.log_ndtr(_EDGES)))

    @cached_property
    def _standing(self) -> Probability | None:
        return self.samples[0].past.standing if self.is_updated else None

    @cached_property
    def _estimates(self) -> list[Probability]:
        """Each level's Pf. Beside survivals, those before them and then those after."""
        if self._standing is not None:
            return [each.before for each in self.samples] + [each.after for each in self.samples]
        return [each.after if self.is_updated else each.before for each in self.samples]

    @cached_property
    def falls(self) -> bool:
        """Whether some level is clearly safer than a lower one."""
        own = self._estimates[: len(self.levels)]
        lows = np.maximum.accumulate([each.low for each in own])
        return any(each.high < low for each, low in zip(own, lows, strict=True))

    def _through(self, pf: Array, is_crude: bool) -> Array:
        """In each cell. beta is a monotone cubic in the level, or `is_crude` and linear; straight beyond."""
        most = 1 - 0.5 / min(len(each.outcomes) for each in self.samples)
        probits = _probits(np.maximum.accumulate(pf) if self.falls else pf, most)
        straight = extended(self._cells, self.levels, probits)
        cubic = scipy.interpolate.PchipInterpolator(self.levels, probits)(self._cells)
        below, above = self._cells < self.levels[0], self._cells > self.levels[-1]
        ends = np.minimum(straight, probits[0]), np.maximum(straight, probits[-1])
        return scipy.special.ndtr(np.select([below, above], ends, straight if is_crude else cubic))

    def _ruled_out(self, before: Array, after: Array, curve: Array) -> tuple[Array, ...]:
        """In each cell, two guesses at the share of the failures that the survivals rule out; and
        that share at the level below.

        Below a level that was survived it is all of them. Above, it is a fixed probability, and so a
        share that falls as Pf grows. Both guesses follow that, and the second also keeps the kink between.
        """
        assert self._standing is not None
        before = np.maximum(before, _LEAST_PF)
        gone = np.maximum(before - after * self._standing.pf, 0)
        # The samples of a high level may hold none of the few failures that a low one has.
        gone = np.where(
            gone > _STEP**2 * before, gone, np.minimum(np.maximum.accumulate(gone), before)
        )
        shares = np.maximum(gone / before, _LEAST_PF)
        left = np.clip(np.searchsorted(self.levels, self._cells) - 1, 0, len(self.levels) - 2)
        growth = np.log(before[left + 1] / before[left])
        way = np.log(np.maximum(curve, _LEAST_PF) / before[left]) / np.where(
            growth != 0, growth, np.inf
        )
        smooth = shares[left] * (shares[left + 1] / shares[left]) ** np.clip(way, 0, 1)
        bound = np.maximum(gone[left], gone[left + 1]) / np.maximum(curve, _LEAST_PF)
        kinked = np.minimum(np.maximum(shares[left], shares[left + 1]), bound)
        return np.minimum(smooth, kinked), kinked, shares[left]

    def _curve(self, estimates: Array, is_crude: bool = False) -> Array:
        """Pf in each cell."""
        first, after = np.split(estimates, [len(self.levels)])
        curve = self._through(first, is_crude)
        if self._standing is None:
            return curve
        smooth, kinked, likeness = self._ruled_out(first, after, curve)
        # Where nearly every failure is ruled out, the survived state is much like these, and has its kink.
        gone = smooth if is_crude else smooth + (kinked - smooth) * (1 + likeness**2) / 2
        return np.minimum(curve * (1 - gone) / self._standing.pf, 1)

    @cached_property
    def _values(self) -> Array:
        return np.array([each.pf for each in self._estimates])

    @cached_property
    def curve(self) -> Array:
        return self._curve(self._values)

    def _sampling_error(self, weights: Array) -> float:
        """The levels share their random numbers, so their errors are summed sample by sample."""
        total = np.zeros(max(len(each.outcomes) for each in self.samples))
        for k, each in enumerate(self._estimates):
            if each.error:
                moved = self._values.copy()
                moved[k] -= (step := _STEP * each.pf)
                effect = weights @ (self.curve - self._curve(moved)) / step
                total[: len(each.influence)] += effect * each.influence / len(each.influence)
        return float(np.linalg.norm(total))

    def _correction_error(self, weights: Array) -> float:
        """It moves every level the same way."""
        errors = [each.correction.error_of(each.before.pf) for each in self.samples]
        moved = self._values * np.exp(-_STEP * np.resize(errors, len(self._values)))
        return float(weights @ (self.curve - self._curve(moved))) / _STEP

    def over(self, years: float) -> tuple[float, tuple[float, float]]:
        """Pf, and a 95% interval for sampling, the correction, interpolation and extrapolation."""
        weights, own = self._weights(years), self._estimates[-len(self.levels) :]
        if not any(each.pf for each in own):
            highs = np.append([each.high for each in own], 1.0)
            return 0.0, (0.0, float(weights @ highs[np.searchsorted(self.levels, self._cells)]))
        pf = min(float(weights @ self.curve), 1.0)
        held = np.select(self._outside(), [own[0].pf, own[-1].pf], self.curve)
        gaps = (
            weights @ (self._curve(self._values, True) - self.curve),
            weights @ abs(held - self.curve),
        )
        errors = [self._sampling_error(weights), self._correction_error(weights)]
        errors += [_OF_THE_GAP * float(gap) for gap in gaps]
        errors += [pf * self._standing.error / self._standing.pf] if self._standing else []
        return pf, lognormal_interval(pf, math.hypot(*errors) / pf if pf else math.inf)

    def _outside(self) -> list[Array]:
        return [self._cells < self.levels[0], self._cells > self.levels[-1]]

    @cached_property
    def _contributions(self) -> Array:
        """Each cell's share of the yearly Pf."""
        parts = self._weights(1) * self.curve
        return parts / max(parts.sum(), 1e-300)

    def shares(self) -> Array:
        """Of the yearly Pf, by the nearest level."""
        nearest = np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, self._cells)
        return np.bincount(nearest, self._contributions, len(self.levels))

    def return_periods(self) -> Array:
        """Of each level, in years."""
        z = np.interp(self.levels, self._cells, (_EDGES[1:] + _EDGES[:-1]) / 2)
        return 1 / scipy.special.ndtr(-z)

    def advice(self) -> Iterator[str]:
        if self.falls:
            yield (
                "Pf falls as the level rises, perhaps as water holds up one face. The yearly Pf takes the "
                "highest Pf of any level that is passed on the way up; to tell the faces apart, limit "
                "stability.exit."
            )
        ranges = {"levels": (self.levels[0], self.levels[-1])}
        if isinstance(self.hazard, HazardCurve):
            ranges["hazard curve"] = self.hazard.levels[0], self.hazard.levels[-1]
        for name, (low, high) in ranges.items():
            for side, end, beyond in (
                ("below", low, self._cells < low),
                ("above", high, self._cells > high),
            ):
                if (share := self._contributions[beyond].sum()) >= _MATERIAL:
                    yield (
                        f"The range of the {name} leaves out {share:.0%} of the yearly Pf, {side} "
                        f"{end:g}. That part is extrapolated; extend the {name}."
                    )

    def contributing(self) -> tuple[Array, Array]:
        """The level of each cell, and its share of the yearly Pf."""
        return self._cells, self._contributions


def contributing_levels(cells: Array, shares: Array) -> Json | None:
    """The levels below which 5%, 50% and 95% of the yearly Pf arise."""
    return weighted_quantiles(cells, shares) if shares.any() else None
