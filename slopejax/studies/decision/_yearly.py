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
from slopejax.reliability._estimate import Z_95, lognormal_interval
from slopejax.reliability._failures import weighted_quantiles
from slopejax.reliability.states._conditional import Probability, Sampled
from slopejax.studies.decision._hazard import Hazard, HazardCurve, extended, levels_at
from slopejax.studies.decision._verdict import with_lower_beta

_EDGES = np.linspace(-7.9, 7.9, 7901)
"""Of the cells of the integral, as standard normal values of the year's level. Beyond them lies 1e-15."""
_LEAST_PF = 1e-17
"""Stands for a Pf of 0 in a ratio."""
_STEP = 1e-4
"""The share by which an estimate is moved, to find its effect on the integral."""
_OF_THE_GAP = 0.25
"""The standard error of interpolating, as a share of the gap to a cruder rule; the same for extrapolating."""
_BEND = 0.01
"""The standard error of beta midway between two levels, over the square of the step in beta between them.
A straight line errs by about 0.03 of that square where strength has a cov of 25%, and a cubic by less.
Beyond a step of 1 it grows as the cube, since beta soars toward a level that a bounded strength is
sure to survive."""
_NEGLIGIBLE = 1e-12
"""No level is added for the sake of a yearly Pf below this."""
_MATERIAL = 0.05
"""A share of the yearly Pf that rests on extrapolation gets a warning from this size."""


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

    def _rising(self, pf: Array) -> Array:
        """The levels' Pf, in which only the lowest levels can have 0."""
        highest = np.maximum.accumulate(pf)
        return highest if self.falls else np.where(pf > 0, pf, highest)

    def _probits(self, pf: Array) -> Array:
        most = 1 - 0.5 / min(len(sampled.outcomes) for sampled in self.samples)
        return scipy.special.ndtri(np.minimum(pf, most))

    def _through(self, pf: Array, is_crude: bool) -> Array:
        """Pf in each cell, where beta is a monotone cubic in the level, or linear if `is_crude`.

        Beyond the levels beta is straight. A Pf of 0 has no beta, so from the last level whose Pf is 0,
        Pf rises no faster than linearly.
        """
        pf = self._rising(pf)
        first = np.count_nonzero(pf == 0)
        if first == len(pf):
            return np.zeros(len(self._cells))
        levels = self.levels[first:]
        probits = self._probits(pf[first:])
        if len(levels) == 1:
            curve = np.full(len(self._cells), pf[-1])
        else:
            straight = extended(self._cells, levels, probits)
            cubic = scipy.interpolate.PchipInterpolator(levels, probits)(self._cells)
            outside = [self._cells < levels[0], self._cells > levels[-1]]
            ends = np.minimum(straight, probits[0]), np.maximum(straight, probits[-1])
            curve = scipy.special.ndtr(np.select(outside, ends, straight if is_crude else cubic))
        if not first:
            return curve
        ramp = np.interp(self._cells, self.levels[first - 1 : first + 1], [0, pf[first]], right=1)
        return np.minimum(curve, ramp)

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
            if each.error and _STEP * each.pf:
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
        weights = self._weights(years)
        own = self._estimates[-len(self.levels) :]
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
        errors += list(self._by_step(weights * self._bend_errors))
        low, high = lognormal_interval(pf, math.hypot(*errors) / pf if pf else math.inf)
        below, above = (float(weights @ room) for room in self._room_above_zero)
        return pf, (max(low - below, 0.0), min(high + above, 1.0))

    @cached_property
    def _steps(self) -> Array:
        """For each cell, the number of levels at or below it."""
        return np.searchsorted(self.levels, self._cells, side="right")

    def _by_step(self, values: Array) -> Array:
        """The sums of the cells' values between each level and the next."""
        return np.bincount(self._steps, values, len(self.levels) + 1)[1:-1]

    @cached_property
    def _bend_errors(self) -> Array:
        """The standard error of each cell's Pf, if beta bends in a way that the levels do not show."""
        probits = self._probits(self._rising(self._values[: len(self.levels)]))
        left = np.clip(self._steps - 1, 0, len(self.levels) - 2)
        with np.errstate(invalid="ignore"):
            rise = np.nan_to_num(np.diff(probits), posinf=0.0)[left]
        way = np.clip((self._cells - self.levels[left]) / np.diff(self.levels)[left], 0, 1)
        bent = with_lower_beta(
            self.curve, _BEND * rise**2 * np.maximum(np.abs(rise), 1) * 4 * way * (1 - way)
        )
        return np.maximum(np.minimum(bent, self._highest_nearby) - self.curve, 0)

    @cached_property
    def _highest_nearby(self) -> Array:
        """The Pf of the level above each cell, which the cell's own cannot exceed."""
        pf = self._rising(self._values[-len(self.levels) :])
        return pf[np.minimum(self._steps, len(pf) - 1)]

    @cached_property
    def _room_above_zero(self) -> tuple[Array, Array]:
        """How far each cell's Pf could lie below and above the curve, where that rises from a Pf of 0."""
        first = np.count_nonzero(self._rising(self._values[: len(self.levels)]) == 0)
        is_unknown = (self._steps == first) & (first > 0)
        return is_unknown * self.curve, is_unknown * np.maximum(
            self._highest_nearby - self.curve, 0
        )

    def level_to_add(self, tolerance: float) -> float | None:
        """Return the middle of the step between levels that leaves the yearly Pf most uncertain.

        It is None if no step leaves a standard error of more than the share `tolerance`.
        """
        weights = self._weights(1)
        gaps = self._by_step(weights * (self._curve(self._values, True) - self.curve))
        errors = np.hypot(_OF_THE_GAP * gaps, self._by_step(weights * self._bend_errors))
        errors += self._by_step(weights * np.maximum(*self._room_above_zero)) / Z_95
        if errors.max() <= tolerance * max(weights @ self.curve, _NEGLIGIBLE):
            return None
        low, high = self.levels[errors.argmax() :][:2]
        return round(float(low + high) / 2, 1 - math.floor(math.log10(high - low)))

    def yearly_with_lower_beta(self, fall: float) -> float:
        """Return the yearly Pf if beta were lower by `fall` at every level."""
        return float(self._weights(1) @ with_lower_beta(self.curve, fall))

    def _outside(self) -> list[Array]:
        return [self._cells < self.levels[0], self._cells > self.levels[-1]]

    @cached_property
    def _contributions(self) -> Array:
        """Each cell's share of the yearly Pf."""
        parts = self._weights(1) * self.curve
        return parts / max(parts.sum(), 1e-300)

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


def shares_by_level(levels: Array, cells: Array, shares: Array) -> Array:
    """The share of the yearly Pf that arises nearer to each level than to another."""
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, cells)
    return np.bincount(nearest, shares, len(levels))


def contributing_levels(cells: Array, shares: Array) -> Json | None:
    """The levels below which 5%, 50% and 95% of the yearly Pf arise."""
    return weighted_quantiles(cells, shares) if shares.any() else None
