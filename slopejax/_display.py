"""Give models and results a `.plot()` method.

This is the only module that imports from a layer above it. It imports `report` only when something
is drawn.
"""

from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Drawable:
    """A mixin that adds `.plot()`.

    A subclass sets `_figure` to the function in `report` that draws it, as "module.function".
    """

    _figure: ClassVar[str]

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw it with Matplotlib.

        Args:
            ax: The axes to draw on; by default, new ones.
            **options: What to draw, where there is a choice. Many results take `kind`, the sort of
                plot, and `name`, the property that colours the section.

        Returns:
            The axes.
        """
        from slopejax.report import _figures

        return _figures.draw(self._figure, self, ax, **options)


def picture_of(subject: Drawable) -> bytes:
    """Return the default plot of a model or a result as a PNG image."""
    from slopejax.report import _figures

    return _figures.rendered(subject)
