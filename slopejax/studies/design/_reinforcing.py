"""The variables of a design that belong to its supports."""

from dataclasses import dataclass, replace

import numpy as np

from slopejax._errors import InputError, check_count
from slopejax.fields._distributions import as_distribution
from slopejax.site._slope import Slope
from slopejax.site._support import Support
from slopejax.site._support_lines import lines_of, reversal_warnings, with_heads_first
from slopejax.studies.design._reshaping import scaled

SUPPORT_VARIABLES = ("capacity", "length", "spacing")
_HALVINGS = 12
"""Of the range in which the longest supports that fit are sought. They leave it within 0.1%."""
_LEAST_GAP = 1.1
"""Piles stand at least so many diameters apart. Closer, they are a wall, and no soil flows between."""


def _lengths(support: Support) -> np.ndarray:
    if support.row is not None:
        return np.array([support.row.length])
    return np.linalg.norm(np.diff(support.lines, axis=1)[:, 0], axis=1)


def _lengthened(support: Support, ratio: float) -> Support:
    """Each line keeps its head and its direction. A bonded length is kept while it fits."""
    bonded = support.bonded_length and min(support.bonded_length, ratio * _lengths(support).min())
    if support.row is not None:
        row = replace(support.row, length=ratio * support.row.length)
        return replace(support, row=row, bonded_length=bonded)
    heads, tips = np.swapaxes(support.lines, 0, 1)
    lines = np.stack([heads, heads + ratio * (tips - heads)], axis=1).tolist()
    return replace(support, lines=lines, bonded_length=bonded)


@dataclass(frozen=True, eq=False)
class Reinforcing:
    """One variable of the `chosen` supports of a slope. Its value is the first's; all keep in proportion."""

    slope: Slope
    variable: str
    chosen: tuple[int, ...]

    @classmethod
    def of(
        cls, slope: Slope, variable: str, support: int | None
    ) -> tuple["Reinforcing", tuple[str, ...]]:
        """With what a result should say of it."""
        if not slope.supports:
            raise InputError(
                "variable", f"got {variable}, which is a support's; the slope has none"
            )
        chosen = tuple(range(len(slope.supports)))
        if support is not None:
            chosen = (check_count("support", support, 0, len(chosen) - 1),)
        for k in chosen if variable == "capacity" else ():
            if not as_distribution("capacity", slope.supports[k].capacity or 0.0).mean:
                raise InputError(
                    f"support.{k}.capacity", "give one above 0, for the design to scale"
                )
        note = (
            f"The {variable} is that of support.0; every other support was changed in proportion."
        )
        notes = *([note] if len(chosen) > 1 else []), *reversal_warnings(slope)
        return cls(with_heads_first(slope), variable, chosen), notes

    @property
    def present(self) -> float:
        first = self.slope.supports[self.chosen[0]]
        if self.variable == "capacity":
            return as_distribution("capacity", first.capacity or 0.0).mean
        return first.spacing if self.variable == "spacing" else float(_lengths(first).max())

    def at(self, value: float) -> Slope:
        ratio = value / self.present
        supports = list(self.slope.supports)
        for k in self.chosen:
            own = supports[k]
            if self.variable == "length":
                supports[k] = _lengthened(own, ratio)
            elif self.variable == "spacing":
                supports[k] = replace(own, spacing=ratio * own.spacing)
            else:
                supports[k] = replace(own, capacity=scaled(own.capacity, ratio))
        return replace(self.slope, supports=supports)

    def _fits(self, value: float) -> bool:
        try:
            for k in self.chosen:
                lines_of(self.at(value), k)
        except InputError:
            return False
        return True

    def within_reach(self, low: float, high: float) -> tuple[float, float]:
        """Limits narrowed to the lengths that stay in the ground, and the spacings that leave a gap."""
        if self.variable == "spacing":
            supports = (self.slope.supports[k] for k in self.chosen)
            closest = max(
                _LEAST_GAP * (each.diameter or each.width or 0) / each.spacing for each in supports
            )
            return max(low, min(closest, 1) * self.present), high
        if self.variable == "capacity" or self._fits(high):
            return low, high
        fitting = self.present
        for _ in range(_HALVINGS):
            middle = (fitting + high) / 2
            fitting, high = (middle, high) if self._fits(middle) else (fitting, middle)
        return low, fitting
