"""Annotations that say what an argument of a public class looks like in a problem file.

The file's tables, its schema and the editor are all made from the classes, so each key is written once.
An argument that is a number, a text, a flag, a pair or a distribution needs nothing from here.
"""

from typing import Annotated, Any

Points = Annotated[Any, "points"]
"""A list of (x, y)."""
Level = Annotated[Any, "level"]
"""An elevation, or a list of (x, y)."""
Lines = Annotated[Any, "lines"]
"""A list of lines, each a list of (x, y)."""
Rows = Annotated[Any, "rows"]
"""A list of rows of numbers."""
Table = Annotated[Any, "table"]
"""A list of (stress, strength)."""
Series = Annotated[Any, "series"]
"""A list of (hour, value)."""
Hydrograph = Annotated[Any, "hydrograph"]
"""A number, a distribution, or a list of (hour, level)."""
Degrees = Annotated[Any, "degrees"]
"""A degree of consolidation, or a mapping from the names of soils to theirs."""
Head = Annotated[Any, "head"]
"""An elevation, a list of (x, y), or the word "table"."""
Parameter = Annotated[Any, "property"]
"""A parameter of a law of strength. The user gives a number or a distribution, and the law sees arrays."""


class Choices(tuple[str, ...]):
    """The words that a text may be, as in `Annotated[str, Choices(["active", "passive"])]`."""
