"""What estimators may know about the limit state of a terrain."""

import hashlib
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, take, to_numpy
from slopejax._result import Json
from slopejax.execution._compile import as_setup
from slopejax.execution._plan import TilePlan
from slopejax.fields._variables import Variables
from slopejax.reliability._finer import FinerModel
from slopejax.reliability._limit_state import Assessment
from slopejax.reliability._offers import (
    ConsequenceName,
    Description,
    FailedSamples,
    OneModeEach,
    Parameters,
    Sampling,
    ValueName,
    description_of,
    parameters_of,
    sampling_of,
    smoothness_of,
)
from slopejax.reliability._screen import LeadingMargins, Screen
from slopejax.site._units import UNITS
from slopejax.stability._inputs import as_data
from slopejax.stability._site_model import checksums
from slopejax.stability.terrain._fields import volume_fields
from slopejax.stability.terrain._finer import FinerSlides
from slopejax.stability.terrain._model import Slides
from slopejax.stability.terrain._result import described, surface_text

_LISTED = 5
_LARGE = 4096
"""With more random variables than this, fewer samples are kept and solved."""


class _LeadingScreen(Screen):
    """The least margin of the leading slides."""

    model: Slides

    _hand_vectorised: ClassVar[bool] = True

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        return self.model._all_margins(u, threshold, plan).min(axis=0)


class _LeadingSlides(LeadingMargins):
    """The margins of the leading slides. Slide k is evaluated at column k of u."""

    model: Slides

    @property
    def count(self) -> int:
        return self.model.mechanisms

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def __call__(self, u: Array) -> Array:
        margin = jax.checkpoint(lambda given: self.model.margin(*given))
        return jax.lax.map(margin, (u.T, jnp.arange(self.count, dtype=jnp.int32)))


@sampling_of.register(Slides)
class _Sampling(Sampling[Slides]):
    tests_cheaply: ClassVar[bool] = True
    has_costly_shortcuts: ClassVar[bool] = True
    chunk: ClassVar[int] = 1024

    @property
    def subsample(self) -> int | None:  # type: ignore[override]
        return 512 if self.model.dimension > _LARGE else None

    @property
    def screened_from(self) -> int:
        return 2**14 if self.model.mechanisms > 1 else 2**17

    @property
    def pilot_samples(self) -> int:
        return 2048

    def _leading(self) -> Slides:
        return self.model._only(self.model._origin.value.leading)

    def screen(self) -> Screen | None:
        return _LeadingScreen(self._leading()) if self.model.mechanisms > 1 else None

    def leading(self) -> LeadingMargins | None:
        return _LeadingSlides(self._leading()) if self.model.mechanisms > 1 else None

    def finer(self) -> FinerModel | None:
        return FinerSlides(self.model)

    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        assessment, clipped = self.model._examined(u, plan)
        return assessment, {"clipped": clipped}

    def bytes_per_sample(self) -> int:
        model = self.model
        cells = sum(
            field._grid.size * len(group.names) for _, group, field in volume_fields(model._soils)
        )
        return (
            16 * (model.dimension + 2 * cells + model.mechanisms)
            + 128 * model._rows.columns.area.shape[1]
        )

    def identity(self) -> Any:
        origin = self.model._origin.value
        terrain, ground = origin.found.setup.terrain, origin.found.setup.ground
        digest = hashlib.sha256(
            b"".join(np.float32(leaf).tobytes() for leaf in jax.tree.leaves(ground))
        )
        soils = [stratum.soil for stratum in terrain.soils]
        given = [soils, terrain.loads, terrain.seismic, terrain.water_rise, terrain.model_factor]
        return [digest.hexdigest(), as_data([*given, terrain.measurements, *origin.asked])]

    def discretisation(self) -> Any:
        return checksums(self.model)


@smoothness_of.register(Slides)
class _Smoothness(OneModeEach[Slides]):
    @property
    def searched(self) -> int:
        return self.model._origin.value.leading


@parameters_of.register(Slides)
class _Parameters(Parameters[Slides]):
    are_differentiable: ClassVar[bool] = False

    def parts(self) -> list[tuple[str, Variables]]:
        soils = self.model._soils
        layers = self.model._origin.value.found.setup.ground.layers
        named = zip((f"soil.{layer.number}." for layer in layers), soils.soils, strict=True)
        return [*named, ("", soils.actions)]


@description_of.register(Slides)
class _Description(Description[Slides]):
    def value_name(self) -> ValueName:
        return ValueName("factor_of_safety", 1.0)

    def consequence_name(self) -> ConsequenceName:
        return ConsequenceName("sliding_volume", f"{UNITS[self.model.terrain.units].length}³")

    @as_setup
    def realised(self, u: Array, mechanism: int) -> Json:
        """Return each random action by its key, and each random property averaged over the slide's base."""
        model = self.model
        draw = to_numpy(model._soils.draw(np.asarray(u, float))[0])
        values = {key: float(draw.actions[key]) for key in model._soils.actions.fields()}
        columns = take(model._rows.columns, mechanism)
        start = 0
        layers = model._origin.value.found.setup.ground.layers
        for layer, spots, properties in zip(layers, model._spots, draw.properties, strict=True):
            count = len(spots.means["ru"])
            areas = np.bincount(columns.spot, columns.area, start + count)[start : start + count]
            start += count
            for name, drawn in properties.items() if areas.any() else ():
                shape: Any = layer.marginals[name].shape
                moments = spots.means[name], spots.deviations[name]
                on_spots = shape.from_normal(
                    drawn.normals[spots.cells[name]], *moments, drawn.retained
                )
                values[f"soil.{layer.number}.{name}"] = float(np.average(on_spots, weights=areas))
        return values

    def describe(self, u: Array, mechanism: int) -> Json:
        found = self.model._origin.value.found
        return described(found.setup, take(found.slides, int(mechanism)))

    def surface_text(self, surface: Json) -> str:
        return surface_text(surface, self.model.terrain.units)

    def locate(self, failures: FailedSamples) -> Json:
        shares = np.bincount(failures.mechanism, failures.weight)
        listed = np.argsort(-shares, kind="stable")[: min(_LISTED, (shares > 0).sum())]
        return {
            "failure_surfaces": [{"share": shares[k], **self.describe(None, k)} for k in listed]
        }

    def explain(self, flag: str) -> str:
        return (
            "a property or load left its physical range somewhere and was set to the nearer limit. Pf is "
            "that of the distributions so limited"
        )

    def warnings(self) -> tuple[str, ...]:
        return self.model._origin.value.warnings

    def settings(self) -> Json:
        return self.model._origin.value.settings
