"""The class with which the user gives measurements of a soil's property."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from slopejax._arrays import floats
from slopejax._errors import InputError, check_number
from slopejax.fields._distributions import Distribution
from slopejax.site._actions import check_scalar


@dataclass(frozen=True, eq=False)
class Measurements:
    """Readings of one property, on which its field is conditioned.

    Each reading belongs to the soil in which it lies. Their errors are independent: give one of
    `sd` and `cov`, where 0 makes the readings exact.

    Args:
        property: The name of a soil's property, such as "cohesion".
        points: Rows of (x, y, value). x and the elevation y are in m or ft, and the value is in the
            property's unit.
        sd: The standard deviation of the error, in the property's unit.
        cov: The error's coefficient of variation, as a share of each reading.
        nkt: The distribution of the cone factor whose mean gave the readings, as su = (qt - stress) /
            Nkt. Its error is common to all such readings in a soil, so no number of them averages it
            out. By default the readings have no common error.
    """

    property: str
    points: Any
    _: KW_ONLY
    sd: float | None = None
    cov: float | None = None
    nkt: Distribution | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.property, str):
            raise InputError("property", f"got {self.property!r}; it must be a property's name")
        if (self.sd is None) == (self.cov is None):
            raise InputError(
                "", "give the readings' error as one of sd and cov; 0 makes them exact"
            )
        check_number(
            "cov" if self.sd is None else "sd", self.cov if self.sd is None else self.sd, least=0
        )
        if self.nkt is not None:
            if not isinstance(self.nkt, Distribution):
                raise InputError("nkt", f"got {self.nkt!r}; it must be a distribution")
            check_scalar("nkt", self.nkt, above=0)
            if self.nkt.deviation >= self.nkt.mean / 2:
                raise InputError("nkt", "its coefficient of variation must be below 0.5")
        try:
            points = floats(self.points)
        except (TypeError, ValueError):
            points = np.empty(0)
        if (
            points.ndim != 2
            or points.shape[1] != 3
            or not points.size
            or not np.isfinite(points).all()
        ):
            raise InputError(
                "points", "it must be one or more rows of three finite numbers: x, y, value"
            )
        object.__setattr__(self, "points", points)
