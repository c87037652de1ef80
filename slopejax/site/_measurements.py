"""Measurements of a property, as the user gives them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from slopejax._arrays import floats
from slopejax._errors import InputError, check_choice, check_number
from slopejax.site._soil import PROPERTIES


@dataclass(frozen=True, eq=False)
class Measurements:
    """Readings of one `property` as `points`, rows of (x, y, value), on which its field is conditioned.

    Their independent error has the deviation `sd`, or the coefficient of variation `cov`. Each
    reading belongs to the soil in which it lies.
    """

    property: str
    points: Any
    _: KW_ONLY
    sd: float | None = None
    cov: float | None = None

    def __post_init__(self) -> None:
        check_choice("property", self.property, PROPERTIES)
        if (self.sd is None) == (self.cov is None):
            raise InputError(
                "", "give the readings' error as one of sd and cov; 0 makes them exact"
            )
        check_number(
            "cov" if self.sd is None else "sd", self.cov if self.sd is None else self.sd, least=0
        )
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
