"""The problem file's table for a soil."""

from typing import Annotated, Any

from pydantic import Field, StrictBool, WithJsonSchema

from slopejax._errors import InputError
from slopejax.files.problem._property_tables import Property, PropertyTable, SpatialTable
from slopejax.files.problem._strength_tables import (
    AboveWaterTable,
    BeddingTable,
    StrengthTable,
    SuctionTable,
    UndrainedEnvelopeTable,
)
from slopejax.files.problem._table import (
    AS_LIST,
    AS_NUMBER,
    AS_TABLE,
    Level,
    Number,
    Pair,
    Table,
    by_shape,
)
from slopejax.site._soil import DRY, Soil

PiezometricLine = Annotated[
    Annotated[Any, AS_NUMBER, WithJsonSchema({"anyOf": [{"type": "number"}, {"const": DRY}]})]
    | Annotated[list[Pair], AS_LIST],
    by_shape('it must be an elevation, a list of [x, y] points, or "none"'),
]
Permeability = Annotated[
    Annotated[Number, AS_NUMBER] | Annotated[Pair, AS_LIST] | Annotated[PropertyTable, AS_TABLE],
    by_shape("it must be a number or [horizontal, vertical]"),
]


class CorrelationTable(Table):
    """The correlation between two properties of a soil."""

    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    rho: Number


class SoilTable(StrengthTable):
    """A soil. The first fills the section, and each later one has a top or a polygon."""

    name: str | None = None
    unit_weight: Property
    saturated_unit_weight: Property | None = None
    above_water: AboveWaterTable | None = None
    bedding: BeddingTable | None = None
    suction: SuctionTable | None = None
    undrained_envelope: UndrainedEnvelopeTable | None = None
    impenetrable: StrictBool | None = None
    piezometric_line: PiezometricLine | None = None
    piezometric_rise: Property | None = None
    permeability: Permeability | None = None
    youngs_modulus: Property | None = None
    poissons_ratio: Property | None = None
    ru: Property | None = None
    spatial: SpatialTable | None = None
    correlation: list[CorrelationTable] = Field(default_factory=list)
    correlation_space: str | None = Field(None, examples=["normal", "physical"])
    past_stress: list[list[Number]] | None = None
    top: Level | None = None
    polygon: list[Pair] | None = None

    def build(self) -> Soil:
        arguments = self.arguments("correlation", needs_law=not self.impenetrable)
        pairs = {(pair.between[0], pair.between[1]): pair.rho for pair in self.correlation}
        if len(pairs) < len(self.correlation):
            raise InputError("correlation", "a pair of properties is listed twice")
        return Soil(**arguments, correlation=pairs)
