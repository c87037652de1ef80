"""The problem file's tables for supports."""

from pydantic import Field, StrictInt

from slopejax.files.problem._action_tables import ActionTable
from slopejax.files.problem._property_tables import Property
from slopejax.files.problem._table import Number, Pair
from slopejax.site._support import KINDS, Support, SupportRow


class SupportRowTable(ActionTable):
    """A row of identical supports, with their heads evenly spaced from the first to the last."""

    makes = SupportRow
    first: Pair
    last: Pair
    count: StrictInt
    length: Number
    inclination: Number | None = None


class SupportTable(ActionTable):
    """Geosynthetics, nails, anchors or piles: lines from head to tip, or a row."""

    makes = Support
    kind: str = Field(examples=list(KINDS))
    lines: list[list[Pair]] | None = None
    row: SupportRowTable | None = None
    application: str | None = Field(None, examples=["active", "passive"])
    spacing: Number | None = None
    capacity: Property | None = None
    plate: Property | None = None
    bond: Property | None = None
    bonded_length: Number | None = None
    interface_friction_angle: Property | None = None
    interface_friction_ratio: Property | None = None
    diameter: Number | None = None
    width: Number | None = None
