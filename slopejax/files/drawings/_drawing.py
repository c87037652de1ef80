"""The lines of a section, by layer, as a file gives them."""

from dataclasses import dataclass, field

from slopejax._arrays import Array
from slopejax.files._names import folded


@dataclass
class Drawing:
    """Pieces of line, each (points, 2), by layer. `unit` and its length in `metres` are the file's."""

    layers: dict[str, list[Array]] = field(default_factory=dict)
    unit: str = ""
    metres: float | None = None
    _spellings: dict[str, str] = field(default_factory=dict)

    def layer_named(self, name: str) -> str:
        """As in CAD, names that differ only in case are one layer. It keeps the first spelling."""
        return self._spellings.setdefault(folded(name), name)

    def add(self, layer: str, piece: Array) -> None:
        self.layers.setdefault(self.layer_named(layer), []).append(piece)
