"""The states of a long slope, on shared realisations."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from slopejax._arrays import Array, in_precision
from slopejax._errors import check_number
from slopejax._result import prefixed
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._hardware import hardware
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan, power_below, within_memory
from slopejax.execution._streams import Purpose, stream_key
from slopejax.reliability._estimate import fall_per_beta, require_random
from slopejax.reliability._failures import Failures
from slopejax.reliability._limit_state import LimitState, verdict
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder._linearisation import linearise
from slopejax.reliability.sampling._discretisation import scatter_near_failure
from slopejax.reliability.sampling._importance import modes_by_share
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.states._conditional import Precision
from slopejax.reliability.states._ensemble import Correction, Ensemble, State, as_weights
from slopejax.reliability.states._sections import SectionEnsemble, correction_from
from slopejax.reliability.states._state_sampler import sample_state
from slopejax.stability.batched._shortcuts import LeadingSurfaces
from slopejax.stability.long._cylinders import Cylinders, CylinderSet
from slopejax.stability.long._draws import LongDraws, Slides, Stations, scale_along
from slopejax_kernels.runs import least_mean, least_sum

HALVINGS = 4
"""Pf is also given for stretches down to 1/16 of the length, so the stations are a multiple of 16."""
_TO_A_SCALE = 8
"""Stations to the shortest scale of fluctuation. The variance of a long sum is then 0.5% too high."""
_SLIDES = 32
"""That samples are shifted toward. Each adds to the cost of every weight."""
_PLAIN = 4
"""Of those, the ones with no shift. They bound each weight at 8."""
_WIDTHS = 24
"""That are tried for each circle's likeliest slide."""
_STRETCHES = 0.7, 1.0, 1.4
"""These multiply the likeliest width in turn, since slides of many widths are nearly as likely."""
_COMMON = 0.05
"""If a rough Pf is above this, plain samples do as well as shifted ones, and cost less."""
_CPU_TILE = 16
"""Samples in a call, taken one by one: the stations of each already fill the vectors."""
_PILOT = Precision(512, None)
"""For a correction."""
_AUDITED = 48
"""Of the pilot's failures, those that meet every circle, and not only the leading ones."""
_FEWEST_AUDITED = 8
"""With fewer failures than this, the pilot tells neither the gap nor the scatter of F."""


@dataclass(frozen=True)
class LongSlope:
    """The third dimension of a slope whose section is the same throughout.

    Each field's scale of fluctuation along it is the third one of its correlation model, or else the
    horizontal one. A single variable is the same all along.

    Args:
        length: In m or ft.
        end_resistance: The share of the strength on a slide's two ends that counts, from 0 to 1. All of
            it by default.
        lateral_ratio: K, the effective stress on an end over the vertical one. By default Jaky's (1944)
            1 - sin(phi).
        spacing: The most between two sections that are sampled, in m or ft. By default an eighth of the
            shortest scale along the slope.
    """

    length: float
    _: KW_ONLY
    end_resistance: float = 1.0
    lateral_ratio: float | None = None
    spacing: float | None = None

    def __post_init__(self) -> None:
        check_number("length", self.length, above=0)
        check_number("end_resistance", self.end_resistance, least=0, most=1)
        if self.lateral_ratio is not None:
            check_number("lateral_ratio", self.lateral_ratio, least=0, most=5)
        if self.spacing is not None:
            check_number("spacing", self.spacing, above=0)


class Slide(NamedTuple):
    """Each sample's cylinder of least F: its `value` F - 1, its `surface` and its stations.

    `failing`[k] is the share of the 2^k equal stretches of the slope that hold a whole slide.
    """

    value: Array
    surface: Array
    start: Array
    stop: Array
    failing: Array


def _verdict(margins: Array, ends: Array) -> Array:
    least = least_sum(margins, ends).value
    return verdict(jnp.where((least < 0).any(), -1, least.min()))


def _slide(margins: Array, ends: Array) -> Slide:
    def failing(stretches: int) -> Array:
        parts = (a.reshape(stretches, -1, a.shape[1]).swapaxes(0, 1) for a in (margins, ends))
        return (least_sum(*parts).value < 0).any(axis=1).mean()

    runs = least_mean(margins, ends)
    surface = jnp.nan_to_num(runs.value, nan=jnp.inf).argmin()
    shares = jnp.stack([failing(2**k) for k in range(HALVINGS + 1)])
    return Slide(runs.value[surface], surface, runs.start[surface], runs.stop[surface], shares)


@partial(compiled, sweeps=True)
def _in_each(
    cylinders: Cylinders,
    rows: Array,
    draws: LongDraws,
    numbers: Array,
    threshold: Array,
    outcome: Callable[[Array, Array], Any],
    plan: TilePlan,
) -> tuple[Any, Array | None]:
    def of_sample(number: Array) -> tuple[Any, Array | None]:
        u, log_weight = draws(number)
        margins = cylinders.margins(u[draws.stations.place[rows]], threshold, plan)
        return outcome(*jax.lax.optimization_barrier(margins)), log_weight

    return jax.lax.map(of_sample, numbers) if plan.surfaces == 1 else jax.vmap(of_sample)(numbers)


@dataclass(frozen=True, eq=False)
class LongState(State):
    """Its `judge` has the `leading` circles of all the `cylinders`."""

    cylinders: CylinderSet
    leading: CylinderSet


class LongSlopes(Ensemble):
    """The first state sets the stations. `sections` holds each corrected state's pilot in plane strain."""

    def __init__(self, seed: int, shape: LongSlope, checks_section: bool = True) -> None:
        super().__init__(seed)
        self.shape = shape
        self.checks_section = checks_section
        self.sections: dict[State, SamplingResult] = {}

    @cached_property
    def count(self) -> int:
        shortest = min(scale_along(block.spatial) for block in self.normals.blocks)
        spacing = self.shape.spacing or shortest / _TO_A_SCALE
        unit = 2**HALVINGS
        return unit * max(math.ceil(self.shape.length / spacing / unit - 1e-9), 1)

    @property
    def spacing(self) -> float:
        return self.shape.length / self.count

    @cached_property
    def stations(self) -> Stations:
        return Stations.of(self.normals.blocks, self.spacing, self.count)

    def state(self, model: LimitState, independent: Collection[str] = ()) -> LongState:
        require_random(model)
        cylinders = CylinderSet.of(model, self.shape.end_resistance, self.shape.lateral_ratio)
        rows = self.normals.rows_of(model, independent)
        size = self.count * sampling_of(cylinders.surfaces).bytes_per_sample()
        require_memory("long_slope.length", size * hardware().threads, f"{self.count:,} sections")
        leading = cylinders.only(cylinders.leading(self.spacing, self.shape.length))
        tuned = leading.tuned(self.spacing)
        return LongState(
            model, rows, tuned, cylinders, leading, independent=tuple(sorted(independent))
        )

    def identity(self) -> Any:
        return vars(self.shape)

    def _toward(self, state: State, count: int) -> tuple[Slides, float]:
        """So many of the state's likely slides, and a rough Pf. ln F of each circle is taken as normal."""
        assert isinstance(state, LongState)
        stations = self.stations
        own = state.leading
        planes = linearise(LeadingSurfaces(own.surfaces._pruned()))
        alpha = np.zeros((len(planes.beta), self.normals.dimension))
        alpha[:, stations.place[state.rows]] = planes.alpha
        widths = np.unique(np.geomspace(1, self.count, _WIDTHS).round().astype(np.int32))
        deviations = np.maximum(stations.deviations(alpha, widths), 1e-9)
        gain = np.log1p(2 * own.end_lengths[:, None] / (self.spacing * widths))
        beta = (planes.beta[:, None] + gain / planes.fall[:, None]) * widths / deviations
        beta = np.where(np.abs(alpha).sum(axis=1, keepdims=True) > 0, np.clip(beta, -5, 37), 37)
        chosen = modes_by_share(alpha, beta.min(axis=1), count)
        wanted = widths[beta.argmin(axis=1)][chosen] * np.resize(_STRETCHES, count)
        column = np.abs(np.log(wanted[:, None] / widths)).argmin(axis=1)
        reach = np.maximum(beta[chosen, column], 0)
        steps = alpha[chosen] * (reach / deviations[chosen, column])[:, None]
        rough = (scipy.special.ndtr(-beta) * self.count / widths).max()
        return Slides(steps, widths[column], reach), float(rough)

    def proposal(self, aims: Sequence[State], purpose: Purpose = Purpose.SAMPLES) -> LongDraws:
        key = stream_key(self.seed, purpose=purpose)
        slides = None
        if aims:
            (state,) = aims
            shifted, rough = self._toward(state, _SLIDES - _PLAIN)
            plain = Slides(0 * shifted.steps[:_PLAIN], shifted.widths[:_PLAIN], np.zeros(_PLAIN))
            mixed = Slides(*map(np.concatenate, zip(shifted, plain, strict=True)))
            slides = mixed if rough < _COMMON else None
        return LongDraws(key, self.stations, slides)

    @in_float32
    def _judged(
        self, state: State, draws: LongDraws, numbers: Array, threshold: float, outcome: Any
    ) -> tuple[Any, Array | None]:
        held = in_precision((state.judge, state.rows, draws), np.float32)

        def attempt(plan: TilePlan) -> tuple[Any, Array | None]:
            def tile(own: Array) -> tuple[Any, Array | None]:
                return _in_each(*held, own, np.float32(threshold), outcome, plan)

            return in_batches(tile, numbers.astype(np.uint32), plan.samples, parallel=True)

        plan = TilePlan.fitting(sampling_of(state.model).bytes_per_sample())
        samples = max(power_below(plan.samples / self.count), 1) if plan.surfaces > 1 else _CPU_TILE
        return within_memory(attempt, replace(plan, samples=samples))[0]

    def verdicts(
        self, state: State, proposal: LongDraws, numbers: Array, threshold: float
    ) -> tuple[Array, Array]:
        verdicts, log_weights = self._judged(state, proposal, numbers, threshold, _verdict)
        return verdicts, as_weights(log_weights, len(numbers))

    def slides(self, state: State, proposal: LongDraws, numbers: Array, threshold: float) -> Slide:
        """Of at least one sample. Values are relative to the `threshold`."""
        return self._judged(state, proposal, numbers, threshold, _slide)[0]

    def correction(self, state: State, frees: bool = True) -> Correction:
        """That of the section, and the gap between the F of the leading circles and that of all."""
        assert isinstance(state, LongState)
        sections = SectionEnsemble(self.seed)
        self.sections[state] = sections.pilot(
            sections.state(state.model), self.checks_section, frees
        )
        plane = correction_from(self.sections[state])
        plane = replace(
            plane, warnings=tuple(prefixed("In plane strain", text) for text in plane.warnings)
        )
        pilot = sample_state(self, state, _PILOT, correction=replace(plane, beta_error=0.0))
        if pilot.status == "interrupted":
            raise KeyboardInterrupt
        numbers = pilot.failures[:_AUDITED]
        pf = pilot.before.pf
        if len(numbers) < _FEWEST_AUDITED or pf == 1:
            return plane
        asked = (pilot.proposal, numbers, plane.threshold)
        weights = pilot.outcomes.weights[numbers]
        values = self.slides(state, *asked).value
        weights = weights / weights.sum()
        scatter = scatter_near_failure(pf, Failures(None, values, None, None, weights))
        gaps = np.zeros(len(numbers))
        if len(state.cylinders.factors) > len(state.leading.factors):
            every = replace(state, judge=state.cylinders.tuned(self.spacing))
            gaps = np.log1p(self.slides(every, *asked).value) - np.log1p(values)
        # A gap multiplies the chance of failure near the limit, so the wide ones count for more.
        steepness = fall_per_beta(pf) / scatter
        gains = np.exp(-steepness * np.nan_to_num(gaps))
        errors = gains.std() / (gains.mean() * steepness * len(gains) ** 0.5), plane.shift_error
        return replace(
            plane,
            shift=plane.shift - float(np.log(gains.mean())) / steepness,
            beta_error=math.hypot(*errors) / scatter,
            scatter=scatter,
        )
