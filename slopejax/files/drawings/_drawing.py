"""The `Drawing` that the readers of DXF files and of tables both return."""

from dataclasses import dataclass, field

from slopejax._arrays import Array
from slopejax.files._names import folded


@dataclass
class Drawing:
    """The lines of a section as a file gives them, before they are joined or scaled.

    Attributes:
        layers: The pieces of line on each layer, each shaped (points, 2).
        unit: The name of the file's unit of length, or "" if it names none.
        metres: The length of that unit in metres, or None if the file names none.
    """

    layers: dict[str, list[Array]] = field(default_factory=dict)
    unit: str = ""
    metres: float | None = None
    _spellings: dict[str, str] = field(default_factory=dict)

    def layer_named(self, name: str) -> str:
        """Return the first spelling that was seen of a layer's name.

        As in CAD programs, names that differ only in case are one layer.
        """
        return self._spellings.setdefault(folded(name), name)

    def add(self, layer: str, piece: Array) -> None:
        """Add a piece of line to a layer."""
        self.layers.setdefault(self.layer_named(layer), []).append(piece)
