"""Water in the problem file."""

from pydantic import StrictBool

from slopejax.files.problem._action_tables import ActionTable
from slopejax.files.problem._property_tables import Property
from slopejax.files.problem._table import Level, Number, Pair
from slopejax.site._water import SeepageBoundary, Water


class SeepageBoundaryTable(ActionTable):
    """A stretch of the outline with a total head, or a seepage face."""

    makes = SeepageBoundary
    along: list[Pair]
    head: Property | None = None
    seepage_face: StrictBool | None = None


class WaterTable(ActionTable):
    """A water table, pressures at points, or steady seepage. Water above the ground ponds on it."""

    makes = Water
    table: Level | None = None
    rise: Property | None = None
    unit_weight: Number | None = None
    inclination_correction: StrictBool | None = None
    points: list[list[Number]] | None = None
    pressure_factor: Property | None = None
    boundaries: list[SeepageBoundaryTable] | None = None
    before_drawdown: Level | None = None
