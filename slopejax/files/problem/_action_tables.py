"""The problem file's tables for loads, an earthquake, a tension crack and a footing."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from slopejax.files.problem._property_tables import Property, PropertyTable, built
from slopejax.files.problem._record_table import Record
from slopejax.files.problem._table import (
    AS_LIST,
    AS_NUMBER,
    AS_TABLE,
    Number,
    Pair,
    Table,
    by_shape,
)
from slopejax.site._actions import Footing, LineLoad, Load, Seismic, TensionCrack


class ActionTable(Table):
    """The base of a table whose keys are the keyword arguments of the class that it `makes`."""

    makes: ClassVar[Callable[..., Any]]

    def build(self) -> Any:
        """Return the object that this table describes."""
        return type(self).makes(**built(self.given()))


class LoadTable(ActionTable):
    """A pressure normal to the ground."""

    makes = Load
    x: Pair
    pressure: Annotated[
        Annotated[Number, AS_NUMBER]
        | Annotated[Pair, AS_LIST]
        | Annotated[PropertyTable, AS_TABLE],
        by_shape("it must be a number, two numbers or a table"),
    ]


class LineLoadTable(ActionTable):
    """A force per unit length on the ground."""

    makes = LineLoad
    x: Number
    force: Property
    angle: Number | None = None


class SeismicTable(ActionTable):
    """Pseudo-static coefficients, or a record of time in s and acceleration in g."""

    makes = Seismic
    kh: Property | None = None
    kv: Property | None = None
    record: Record | None = None
    scale: Property | None = None
    displacement_limit: Property | None = None


class TensionCrackTable(ActionTable):
    """A vertical crack at the crest end of every surface."""

    makes = TensionCrack
    depth: Number
    water_depth: Number | None = None


class FootingTable(ActionTable):
    """A strip footing, which makes the problem one of bearing capacity."""

    makes = Footing
    centre: Number
    width: Number
    pressure: Property
    depth: Number | None = None
    settlement: Property | None = None
