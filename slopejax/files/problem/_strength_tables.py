"""The problem file's tables for the laws of strength."""

from typing import Any

from slopejax._errors import InputError
from slopejax.files.problem._action_tables import ActionTable
from slopejax.files.problem._property_tables import Property, built
from slopejax.files.problem._table import Number, Table
from slopejax.physics._drawdown import UndrainedEnvelope
from slopejax.physics._laws import HoekBrown, PowerCurve, Shansep
from slopejax.physics._soil_strength import Bedding, Suction
from slopejax.physics._strength import MohrCoulomb, StrengthLaw

_MOHR_COULOMB = "cohesion", "friction_angle", "tan_friction_angle"
_OTHER_LAWS = "power_curve", "hoek_brown", "shansep"


class PowerCurveTable(ActionTable):
    """A curved strength envelope: tau = a (sigma'n + shift)^b."""

    makes = PowerCurve
    a: Property
    b: Property
    shift: Property | None = None


class HoekBrownTable(ActionTable):
    """A Hoek-Brown rock mass, in the 2002 form. The intact strength is in kPa or psf."""

    makes = HoekBrown
    intact_strength: Property
    gsi: Property
    mi: Property
    disturbance: Property | None = None


class ShansepTable(ActionTable):
    """Undrained strength by SHANSEP: su = ratio sigma'v OCR^exponent."""

    makes = Shansep
    ratio: Property
    exponent: Property | None = None
    ocr: Property | None = None
    pop: Property | None = None
    minimum: Property | None = None


class BeddingTable(ActionTable):
    """The strength of bases within `tolerance` degrees of `dip`, anticlockwise from +x."""

    makes = Bedding
    dip: Number
    tolerance: Number
    cohesion: Property | None = None
    friction_angle: Property | None = None


class SuctionTable(ActionTable):
    """Strength from suction above the water, by the angle phi_b."""

    makes = Suction
    angle: Property
    maximum: Property | None = None


class UndrainedEnvelopeTable(ActionTable):
    """The undrained strength envelope for a drawdown.

    It gives tau on the failure plane against sigma' at consolidation, for Kc = 1.
    """

    makes = UndrainedEnvelope
    intercept: Property
    angle: Property


class StrengthTable(Table):
    """One law of strength: cohesion and friction, or another."""

    cohesion: Property | None = None
    friction_angle: Property | None = None
    tan_friction_angle: Property | None = None
    power_curve: PowerCurveTable | None = None
    hoek_brown: HoekBrownTable | None = None
    shansep: ShansepTable | None = None

    def arguments(self, *without: str, needs_law: bool = True) -> dict[str, Any]:
        """Return the table's keys as keyword arguments, apart from those named in `without`.

        A law other than Mohr-Coulomb is put under "strength". Two laws are an error, and so is none
        if the table `needs_law`.
        """
        options = built(self.given(*without))
        other_laws = [key for key in _OTHER_LAWS if key in options]
        laws = [key for key in _MOHR_COULOMB if key in options][:1] + other_laws
        if needs_law and not laws:
            raise InputError(
                "cohesion",
                f"is missing; give it, a friction_angle, or both; or else {', '.join(_OTHER_LAWS)}",
            )
        if len(laws) > 1:
            raise InputError(laws[1], f"with {laws[0]} it makes two laws of strength; keep one")
        return {"strength" if key in other_laws else key: value for key, value in options.items()}


class AboveWaterTable(StrengthTable):
    """The law of strength above the soil's water."""

    def build(self) -> StrengthLaw:
        arguments = self.arguments()
        return arguments["strength"] if "strength" in arguments else MohrCoulomb(**arguments)
