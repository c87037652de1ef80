"""A soil in the problem file."""

from typing import Annotated

from pydantic import Field

from slopejax._errors import InputError
from slopejax.files.problem._property_tables import Property, SpatialTable, built
from slopejax.files.problem._table import Level, Number, Pair, Table
from slopejax.site._soil import Soil


class CorrelationTable(Table):
    """The correlation between two properties of a soil."""

    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    rho: Number


class SoilTable(Table):
    """The first soil fills the section; a later one has a top or a polygon."""

    name: str | None = None
    unit_weight: Property
    cohesion: Property | None = None
    friction_angle: Property | None = None
    tan_friction_angle: Property | None = None
    ru: Property | None = None
    spatial: SpatialTable | None = None
    correlation: list[CorrelationTable] = Field(default_factory=list)
    correlation_space: str | None = Field(None, examples=["normal", "physical"])
    top: Level | None = None
    polygon: list[Pair] | None = None

    def build(self) -> Soil:
        if not self.model_fields_set & {"cohesion", "friction_angle", "tan_friction_angle"}:
            raise InputError("cohesion", "is missing; give it, a friction_angle, or both")
        pairs = {(pair.between[0], pair.between[1]): pair.rho for pair in self.correlation}
        if len(pairs) < len(self.correlation):
            raise InputError("correlation", "a pair of properties is listed twice")
        return Soil(**built(self.given("correlation")), correlation=pairs)
