"""Water in the problem file."""

from slopejax.files.problem._action_tables import ActionTable
from slopejax.files.problem._property_tables import Property
from slopejax.files.problem._table import Level, Number
from slopejax.site._water import Water


class WaterTable(ActionTable):
    """A water table. Water above the ground ponds on it."""

    makes = Water
    table: Level
    rise: Property | None = None
    unit_weight: Number | None = None
