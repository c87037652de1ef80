"""Follow the rain down the soil of every cell of a terrain, by solving a few thousand kinds of column.

Each column is scaled to a unit thickness, and its heads by the head of still water that fills it. Every
column then has one network, and those of a terrain are a batch of samples of it. Cells whose columns are
alike share one, and take from it only the change from their own still water.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from slopejax._arrays import Array, cast
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.fields._distributions import Constant
from slopejax.site._frame import Frame
from slopejax.site._slope import Slope, units_of
from slopejax.site.flow._building import FlowInputs, FlowSoil, flow_model
from slopejax.site.flow._derivatives import LANES, Shared, histories_of
from slopejax.site.flow._equations import Conditions

LEVELS = 24
"""The heads of a column are kept at this many equal steps of depth."""
_SURVEYED = 100_000
"""The size of a class is chosen on this many of the cells."""


class Column(NamedTuple):
    """Some columns of soil. Each array has a row for each.

    Attributes:
        depth: The vertical depth of the base.
        cos: The cosine of the slope.
        table: The depth of the table, as a share of that of the base.
        tops: The depth at which each layer begins, likewise.
        permeabilities: The permeability of each layer.
        rain_factor: The factor on the rain.
    """

    depth: Array
    cos: Array
    table: Array
    tops: Array
    permeabilities: Array
    rain_factor: Array


def classes_of(columns: Column, most: int) -> tuple[Column, Array]:
    """Group some columns into about `most` classes. Return the mean of each class, and each column's
    class.
    """
    logs = np.log(np.column_stack([columns.depth, columns.cos**2, columns.permeabilities]))
    measures = np.column_stack([logs, np.log1p(columns.table), columns.tops])
    measures = measures[:, np.ptp(measures, axis=0) > 0]
    weights = np.random.default_rng(0).integers(2**40, size=measures.shape[1])

    def keys(rows: Array, step: float) -> Array:
        return np.floor(rows / step + 0.5).astype(np.int64) @ weights

    surveyed = measures[:: max(len(measures) // _SURVEYED, 1)]
    step = 1e-3
    while len(np.unique(keys(surveyed, step))) > most * (
        0.7 if len(surveyed) < len(measures) else 1
    ):
        step *= 1.25
    _, numbers, counts = np.unique(keys(measures, step), return_inverse=True, return_counts=True)

    def means(values: Array) -> Array:
        sums = [np.bincount(numbers, column) for column in values.reshape(len(values), -1).T]
        return (np.array(sums) / counts).T.reshape(-1, *values.shape[1:])

    return Column(*map(means, columns)), numbers.astype(np.int32)


@partial(compiled, scatters=True, large=True, on_device=True)
def _heads(shared: Shared, conditions: Conditions) -> Array:
    return histories_of(shared, conditions).heads


class Wetting:
    """The flow in columns of the soils of one infinite `slope`, under its rain. `times` are its hours."""

    def __init__(self, slope: Slope, columns: Column) -> None:
        self.soils = [FlowSoil.of(soil, soil.retention) for soil in slope.soils]
        fringe = min(soil.fringe for soil in self.soils) / np.quantile(
            columns.depth * columns.cos**2, 0.9
        )
        typical = self.soils[0].laws | {"retention.alpha": Constant(1 / fringe)}
        typical = {name: Constant(law.mean) for name, law in typical.items()}
        typical["permeability"] = Constant(
            float(columns.permeabilities.max() / np.median(columns.depth))
        )
        assert slope.transient is not None and slope.infinite is not None
        inputs = FlowInputs(
            [FlowSoil(typical, 1.0, 0.0, True)],
            [shapely.box(0, 0, 2, 1)],
            np.array([(0.0, 1.0), (2.0, 1.0)]),
            Frame.of(slope),
            replace(slope.transient, rain_factor=1.0),
            units_of(slope).rain_depth,
            (),
            [np.zeros((1, 2))],
            replace(slope.infinite, angle=1e-9),
        )
        self.model, _, self.times = flow_model(inputs, 1.0)
        self.is_free = slope.transient.base == "free"

    def _conditions(self, columns: Column) -> Conditions:
        layout = self.model.layout
        depths = 1 - layout.network.elevations
        at_nodes, in_elements = (
            (columns.tops.T[1:, None] < levels[:, None]).sum(axis=0)
            for levels in (np.clip(depths, 1e-6, 1 - 1e-6), (depths[1:] + depths[:-1]) / 2)
        )

        def of_nodes(name: str) -> Array:
            key = f"retention.{name}"
            return np.array([soil.mean(key) if key in soil.laws else 2.0 for soil in self.soils])[
                at_nodes
            ]

        ratios = np.array([soil.ratio for soil in self.soils])
        permeabilities = np.take_along_axis((columns.permeabilities * ratios).T, in_elements, 0)
        is_exponential = np.array([soil.is_exponential for soil in self.soils])
        capacities = layout.network.volumes[:, None] * (
            of_nodes("saturated") - of_nodes("residual")
        )
        return Conditions(
            (layout.edge_parts[..., None] * permeabilities[layout.edge_elements]).sum(axis=0),
            of_nodes("alpha") * columns.depth * columns.cos**2,
            None if is_exponential.all() else of_nodes("n"),
            is_exponential[at_nodes] if 0 < is_exponential.mean() < 1 else None,
            capacities * columns.depth,
            columns.rain_factor,
            np.array([1 - columns.table, 0 * columns.table]),
            (depths == depths[0])[:, None] * permeabilities[:1] if self.is_free else None,
        )

    @in_float32
    def changes(self, columns: Column, reduced: Array = None) -> Array:
        """Return how far each column's scaled heads lie above those of still water.

        They are shaped (columns, times, `LEVELS` + 1), from the ground down, and are NaN in a column that has
        no solution. If the numbers of some times are given as `reduced`, each has the greatest up to it.
        """
        depths = 1 - self.model.layout.network.elevations
        kept = np.linspace(0, 1, LEVELS + 1)
        reading = np.array(
            [np.interp(kept, depths[::-1], unit[::-1]) for unit in np.eye(len(depths))]
        )
        shared = cast(self.model._shared, np.float32)

        def of_tile(tile: Column) -> Array:
            heads = np.asarray(_heads(shared, cast(self._conditions(tile), np.float32)))
            changes = heads.transpose(2, 0, 1) @ reading - (kept - tile.table[:, None, None])
            if reduced is not None:
                changes = np.maximum.accumulate(changes, axis=1)[:, reduced]
            return changes.astype(np.float32)

        with Stage("Following the rain", len(columns.depth)) as stage:
            return in_batches(of_tile, columns, LANES, True, stage)
