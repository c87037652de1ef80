"""The two systems of units."""

from typing import NamedTuple


class Units(NamedTuple):
    length: str
    stress: str
    unit_weight: str
    force: str
    water: float
    metres: float

    @property
    def volume(self) -> str:
        return f"{self.length}³/{self.length}"


UNITS = {
    "si": Units("m", "kPa", "kN/m³", "kN/m", 9.81, 1.0),
    "us": Units("ft", "psf", "pcf", "lb/ft", 62.4, 0.3048),
}
"""By the name that a slope gives. The numbers are the unit weight of fresh water, in kN/m³ or pcf, and the
unit of length in m."""
