"""The two systems of units, SI and US customary."""

from typing import NamedTuple


class Units(NamedTuple):
    """The symbols of one system's units, and the numbers that depend on the system.

    `force` is per unit length of slope. `water` is the unit weight of fresh water, in kN/m³ or pcf,
    and `metres` is the unit of length in m. `rain` is the unit of rain, and `rain_depth` the depth of an
    hour of that, in the unit of length.
    """

    length: str
    stress: str
    unit_weight: str
    force: str
    water: float
    metres: float
    rain: str
    rain_depth: float

    @property
    def volume(self) -> str:
        """The symbol for a volume per unit length of slope."""
        return f"{self.length}³/{self.length}"


UNITS = {
    "si": Units("m", "kPa", "kN/m³", "kN/m", 9.81, 1.0, "mm/h", 1e-3),
    "us": Units("ft", "psf", "pcf", "lb/ft", 62.4, 0.3048, "in/h", 1 / 12),
}
"""The systems of units, by the name that `Slope.units` gives."""
