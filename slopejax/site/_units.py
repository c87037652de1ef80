"""The two systems of units, SI and US customary."""

from typing import NamedTuple


class Units(NamedTuple):
    """The symbols of one system's units, and two numbers that depend on the system.

    `force` is per unit length of slope. `water` is the unit weight of fresh water, in kN/m³ or pcf,
    and `metres` is the unit of length in m.
    """

    length: str
    stress: str
    unit_weight: str
    force: str
    water: float
    metres: float

    @property
    def volume(self) -> str:
        """The symbol for a volume per unit length of slope."""
        return f"{self.length}³/{self.length}"


UNITS = {
    "si": Units("m", "kPa", "kN/m³", "kN/m", 9.81, 1.0),
    "us": Units("ft", "psf", "pcf", "lb/ft", 62.4, 0.3048),
}
"""The systems of units, by the name that `Slope.units` gives."""
