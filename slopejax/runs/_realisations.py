"""The public function `realisations`, which gives a slope's samples as arrays, and its result."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, overload

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_count, check_seed
from slopejax._result import Caution, Json, Result
from slopejax._tables import Columns, Tabular, extra
from slopejax.files.problem._problem import (
    Problem,
    as_problem,
    features_of_problem,
    require_section,
)
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of
from slopejax.reliability.sampling._sampled import flag_warning
from slopejax.runs._analysis import Analysis
from slopejax.site._slope import soil_name, units_of
from slopejax.stability._analysis import limit_state
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies._capabilities import REALISATIONS
from slopejax.studies.realisations._drawing import Samples, SampleSource
from slopejax.studies.realisations._properties import GridChoice, PropertyReader

if TYPE_CHECKING:
    import xarray

Source = Problem | str | Path | LimitState


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Realisations(Result, Tabular):
    """Consecutive samples of a slope, as NumPy arrays. `len` gives their number.

    The samples lie on the first axis of every array, and each has the same weight. The status is
    "incomplete" if any could not be solved.

    Attributes:
        model: The limit state that was sampled.
        seed: The seed of the random numbers.
        sample: The number of each sample, from 0.
        u: The standard normals, shaped (samples, dimension). `model.value` takes one row.
        x: The x of the grid's columns, in m or ft.
        y: The elevations of the grid's rows, in m or ft.
        soil: The number of the soil at each point, shaped (y, x), and -1 outside the ground.
        fields: Each property that is random in any soil, by its name, such as "cohesion". Each is shaped
            (samples, y, x), and is in the problem's units, with angles in degrees. It is NaN outside the
            ground, and in a soil that has no such property.
        scalars: Each random variable that is one number in a sample, by its key, such as "seismic.kh" or
            "soil.0.friction_angle".
        factor_of_safety: The least F of the sampled model, before any correction by a finer one. It is
            NaN where it could not be solved, and infinite where nothing drives a slide. Under a record
            with a `displacement_limit`, it is below 1 exactly where the displacement exceeds that limit.
        surface: The number of the slip surface that has that F, from 0, or -1 if F is not finite. For the
            upper bound it numbers the shape from which the search started, and for finite elements the
            mode of collapse.
        volume: The volume of that slide, in m3 per m or ft3 per ft. It is NaN if F is not finite.
        exit_x: The x of the slide's toe, in m or ft. It is NaN if there is no slide.
        entry_x: The x of its other end, at the crest or at a tension crack, likewise.
    """

    model: SiteLimitState
    seed: int
    sample: Array
    u: Array
    x: Array
    y: Array
    soil: Array
    fields: dict[str, Array]
    scalars: dict[str, Array]
    factor_of_safety: Array
    surface: Array
    volume: Array
    exit_x: Array
    entry_x: Array
    _places: Array

    _figure: ClassVar[str] = "_sampling.plot_realisations"

    def __len__(self) -> int:
        return len(self.sample)

    def mechanism_names(self, analysis: Analysis) -> Array:
        """Return the letter of the mechanism to which each sample's slide belongs.

        Args:
            analysis: What `run` gave for the same slope. A deterministic run will do, but only a sampled
                one lists the mechanisms that appear in failures alone.

        Returns:
            For each sample, the `name` of one of `analysis.mechanisms`. It is "" if the sample has no
            slide, or if its slide lies within the limits of none of them.
        """
        if not isinstance(analysis, Analysis):
            raise InputError(
                "analysis", f"got a {type(analysis).__name__}; give what `run` returns"
            )
        if analysis.stability.slope.ground != self.model.slope.ground:
            raise InputError("analysis", "its slope has another ground than that of these samples")
        if not analysis.mechanisms:
            raise InputError(
                "analysis", "it lists no mechanisms, as happens if a run is interrupted"
            )
        names = np.full(len(self), "")
        for mechanism in analysis.mechanisms:
            names[mechanism._zone.holds(self._places)] = mechanism.name
        return names

    def _outcomes(self) -> dict[str, Array]:
        names = "factor_of_safety", "surface", "volume", "exit_x", "entry_x"
        return {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, Columns]:
        """Return a row for each sample, with its F, its slide and its scalars."""
        return {"realisations": {"sample": self.sample, **self._outcomes(), **self.scalars}}

    def to_xarray(self) -> "xarray.Dataset":
        """Return all the arrays as an xarray `Dataset`, which shares their memory.

        It needs the extra `xarray`.

        Returns:
            The fields over the dimensions `sample`, `y` and `x`, with `soil` as a further coordinate; `u`
            over `sample` and `variable`; and the rest over `sample`. The attributes hold the seed, the
            system of units, the soils' names and the warnings.
        """
        slope = self.model.slope
        variables: dict[str, Any] = {"u": (("sample", "variable"), self.u)}
        for name, values in (self._outcomes() | self.scalars).items():
            variables[name] = "sample", values
        for name, values in self.fields.items():
            variables[name] = ("sample", "y", "x"), values
        coordinates = {"sample": self.sample}
        if self.soil.size:
            coordinates |= {"y": self.y, "x": self.x, "soil": (("y", "x"), self.soil)}
        attributes = {
            "seed": self.seed,
            "units": slope.units,
            "soils": "\n".join(soil_name(slope, k) for k in range(len(slope.soils))),
            "warnings": "\n".join(self.warnings),
        }
        return extra("xarray").Dataset(variables, coordinates, attributes)

    def _entries(self) -> Json:
        return {"seed": self.seed, **self._tables()}

    def summary(self) -> list[tuple[str, str]]:
        span = f"numbers {self.sample[0]:,} to {self.sample[-1]:,}, seed {self.seed}"
        rows = [("Realisations", f"{len(self):,} ({span})")]
        if (has_factor := np.isfinite(self.factor_of_safety)).any():
            factors = self.factor_of_safety[has_factor]
            text = f"mean {factors.mean(dtype=float):.3f}, from {factors.min():.3f} to {factors.max():.3f}"
            rows.append(("Factor of safety", f"{text}; {(factors < 1).sum():,} below 1"))
            volume = self.volume[has_factor].mean(dtype=float)
            rows.append(("Volume", f"mean {volume:.4g} {units_of(self.model.slope).volume}"))
        if self.fields:
            text = f"{', '.join(self.fields)}, at {len(self.x)} by {len(self.y)} points"
            rows.append(("Fields", text))
        if self.scalars:
            rows.append(("Scalars", ", ".join(self.scalars)))
        return rows


def _warnings(model: SiteLimitState, samples: Samples) -> Iterator[str]:
    """Count the samples that have no finite F, and those to which the model applied one of its rules."""
    total = len(samples.u)
    for count, reason in (
        (np.isnan(samples.factor_of_safety).sum(), "could not be solved, so their F is NaN"),
        (np.isinf(samples.factor_of_safety).sum(), "have no driving force, so their F is infinite"),
    ):
        if count:
            text = f"{count:,} of the {total:,} samples {reason}. Their surface is -1, and their volume NaN."
            yield Caution("samples-without-value", text, samples=count, examined=total)
    for flag, is_flagged in samples.flags.items():
        if count := is_flagged.sum():
            where = f"{count:,} of the {total:,} samples"
            yield flag_warning(model, flag, where, samples=count, share_of_samples=count / total)


def _batch(source: SampleSource, start: int, stop: int, notes: tuple[str, ...]) -> Realisations:
    """Return the samples from `start` up to `stop`, with their own warnings and then the `notes`."""
    samples = source.between(start, stop)
    return Realisations(
        model=source.model,
        seed=source.seed,
        sample=np.arange(start, stop),
        u=samples.u,
        x=source.reader.x.copy(),
        y=source.reader.y.copy(),
        soil=source.reader.soil.copy(),
        fields=samples.fields,
        scalars=samples.scalars,
        factor_of_safety=samples.factor_of_safety,
        surface=samples.surface,
        volume=samples.volume,
        exit_x=samples.ends[:, 0],
        entry_x=samples.ends[:, 1],
        _places=samples.places,
        status="incomplete" if np.isnan(samples.factor_of_safety).any() else "ok",
        warnings=tuple(dict.fromkeys([*_warnings(source.model, samples), *notes])),
    )


def _model_of(source: Source) -> tuple[SiteLimitState, int, tuple[str, ...]]:
    """Return the limit state to sample, its usual seed, and any warnings about the problem's files."""
    if isinstance(source, SiteLimitState):
        return source, 0, ()
    if not isinstance(source, Problem | str | Path):
        raise InputError(
            "source",
            f"got a {type(source).__name__}; it must be a problem, the path of one, or a slope's "
            "model from `limit_state`",
        )
    problem = require_section(as_problem(source), "realisations")
    REALISATIONS.require(features_of_problem(problem))
    model = limit_state(
        problem.slope, problem.method, problem.surfaces, resolution=problem.resolution
    )
    return model, problem._options.get("seed", 0), problem.warnings


@overload
def realisations(
    source: Source,
    samples: int,
    *,
    seed: int | None = ...,
    start: int = ...,
    grid: GridChoice = ...,
    batch: None = ...,
) -> Realisations: ...


@overload
def realisations(
    source: Source,
    samples: int,
    *,
    seed: int | None = ...,
    start: int = ...,
    grid: GridChoice = ...,
    batch: int,
) -> Iterator[Realisations]: ...


def realisations(
    source: Source,
    samples: int,
    *,
    seed: int | None = None,
    start: int = 0,
    grid: GridChoice = (64, 32),
    batch: int | None = None,
) -> Realisations | Iterator[Realisations]:
    """Draw realisations of a slope, solve each one, and return them as arrays.

    Sample k is the k-th sample of `monte_carlo` on the same model with the same seed. It does not depend
    on `samples`, `start` or `batch`. Every sample is solved in full, in float32, on a GPU if there is one.
    Its F is that of the sampled model: the finer model that corrects a run's Pf is not consulted.

    Args:
        source: A problem, the path of its file, or a model from `limit_state`. Slices, the upper bound and
            finite elements all serve. A problem with scenarios, past states or a long slope is refused.
        samples: How many realisations to draw.
        seed: The seed of the random numbers. By default it is the problem's, or else 0.
        start: The number of the first sample.
        grid: The points at which the fields are read, as a pair for x and for y. Each is either
            coordinates, in m or ft, or a number of equal cells that span the section, whose centres are
            read. With None no fields are read. F does not depend on it.
        batch: If it is given, the realisations come in batches of this many, and the last may have fewer.
            Each is drawn only when it is asked for, so memory does not grow with `samples`.

    Returns:
        The normals, the fields, and each sample's F, slip surface and volume. With `batch`, an iterator of
        such results, each with its own warnings.

    Examples:
        >>> import slopejax as sj
        >>> drawn = sj.realisations(sj.example("cho-undrained"), 100, grid=(60, 20))
        >>> drawn.fields["cohesion"].shape, drawn.factor_of_safety.shape
        ((100, 20, 60), (100,))
        >>> [len(part) for part in sj.realisations(drawn.model, 250, batch=100, grid=None)]
        [100, 100, 50]
    """
    samples = check_count("samples", samples, most=2**61)
    start = check_count("start", start, 0, 2**61)
    size = samples if batch is None else min(check_count("batch", batch), samples)
    seed = None if seed is None else check_seed(seed)
    model, usual_seed, notes = _model_of(source)
    notes += description_of(model).warnings()
    seed = check_seed(usual_seed) if seed is None else seed
    drawn = SampleSource(model, seed, PropertyReader.on_grid(model, grid))
    drawn.require_room("samples" if batch is None else "batch", size)
    stop = start + samples
    batches = (
        _batch(drawn, first, min(first + size, stop), notes) for first in range(start, stop, size)
    )
    return next(batches) if batch is None else batches
