"""Readings of a property down one or more soundings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slopejax._arrays import Array, floats
from slopejax._errors import InputError, check_choice, check_number, check_pair
from slopejax.site._lines import check_polyline, elevation
from slopejax.site._measurements import Measurements


def part_name(name: str, part: str) -> str:
    """The name of one of several soundings that a file has under one name, or under none."""
    return f"{name} (run {part})" if name else part


def _whole_name(name: str) -> str:
    return re.sub(r" \(run [^()]*\)$", "", name)


@dataclass(frozen=True, kw_only=True, eq=False)
class Soundings:
    """`values` of a `property`, each at a `depth` or an `elevation`, in the sounding `location` at `x`.

    `skipped` counts the rows of the file that were not used, and `warnings` says why.
    `understood` says, under short labels, how the file was read.
    """

    property: str = "cohesion"
    values: Array
    depth: Array | None = None
    elevation: Array | None = None
    x: Array | None = None
    location: Array | None = None
    units: str = "si"
    skipped: int = 0
    warnings: tuple[str, ...] = ()
    understood: dict[str, str] = field(default_factory=dict)
    _tops: Array | None = field(default=None, repr=False)
    """The level that the file gives for the top of each reading's sounding, or NaN."""

    def __post_init__(self) -> None:
        if self.depth is None and self.elevation is None:
            raise InputError("depth", "is missing; give it or elevation")
        for key in ("values", "depth", "elevation", "x"):
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, array := floats(given))
                if array.shape != (np.size(self.values),) or not np.isfinite(array).all():
                    raise InputError(
                        key, "it must be a row of finite numbers, one for each reading"
                    )
        object.__setattr__(
            self,
            "location",
            np.broadcast_to("" if self.location is None else self.location, self.values.shape),
        )

    def between(self, top: float, bottom: float) -> "Soundings":
        """The readings in a range of depths; of elevations, if there are no depths."""
        low, high = sorted(check_pair("range", (top, bottom)))
        level: Array = self.elevation if self.depth is None else self.depth
        if not (kept := (level >= low) & (level <= high)).any():
            raise InputError("range", f"no reading lies from {low:g} to {high:g}")
        columns = {
            key: getattr(self, key)
            for key in ("values", "depth", "elevation", "x", "location", "_tops")
        }
        own = {key: column[kept] for key, column in columns.items() if column is not None}
        said = (
            {"Range": f"{kept.sum():,} readings lie from {low:g} to {high:g}"}
            if self.understood
            else {}
        )
        return replace(self, **own, understood=self.understood | said)

    def placed(self, x: float | Mapping[str, float]) -> "Soundings":
        """With the place of one sounding, or of each by its name. Repeated runs share their name's."""
        names, which = np.unique(np.asarray(self.location), return_inverse=True)
        named = x if isinstance(x, Mapping) else ()
        wholes = [name if name in named else _whole_name(str(name)) for name in names.tolist()]
        names, merged = np.unique(wholes, return_inverse=True)
        which = merged[which]
        if not isinstance(x, Mapping):
            if len(names) > 1 or (self.x is not None and np.ptp(self.x) > 0):
                raise InputError(
                    "x",
                    f"there are several soundings ({', '.join(names[:8])}); give each its own, by "
                    "name",
                )
            return replace(self, x=np.full(len(which), check_number("x", x)))
        for name in x:
            check_choice("x", name, names.tolist())
        if absent := [name for name in names.tolist() if name not in x]:
            raise InputError("x", f"is missing for the sounding {absent[0]}")
        return replace(
            self, x=floats([check_number(f"x.{name}", x[name]) for name in names])[which]
        )

    def measurements(
        self, ground: Any = None, *, sd: float | None = None, cov: float | None = None
    ) -> Measurements:
        """For conditioning, with their error. Depths are measured down from the polyline `ground`."""
        if self.x is None:
            raise InputError("x", "is missing; give each sounding's place along the section")
        y = self.elevation
        if y is None:
            y = elevation(np.array(check_polyline("ground", ground)), self.x, 1, np) - self.depth
        return Measurements(
            self.property, np.column_stack([self.x, y, self.values]), sd=sd, cov=cov
        )
