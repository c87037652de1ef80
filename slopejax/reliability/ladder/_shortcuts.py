"""The ladder that a model's samples climb, and the directions along which they are drawn.

A sampling run asks for them here. Each is worked out once, and cached for as long as the model
lives.
"""

import numpy as np

from slopejax._arrays import Array
from slopejax.execution._hardware import hardware
from slopejax.execution._plan import TilePlan
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability._remembered import once
from slopejax.reliability.ladder._ladder import Ladder, LinearRung, Rung, ScreenRung
from slopejax.reliability.ladder._linearisation import Planes, linearise
from slopejax.reliability.ladder._pace import room_for
from slopejax.reliability.ladder._pilot import calibrated
from slopejax.reliability.ladder._stream import Stream

_RUNG_0_SAVES = 16
"""So few samples pass rung 0 that a screen above it needs a run this many times as long to repay
compiling it."""


def planes_of(model: LimitState) -> Planes | None:
    """Return the model's leading margins as planes, or None if it has no leading margins."""

    def build() -> Planes | None:
        leading = sampling_of(model).leading()
        return None if leading is None else linearise(leading)

    return once(model, "planes", build)


def directions_of(model: LimitState) -> Array | None:
    """Return the directions V, along which plain Monte Carlo draws its samples with or without
    shortcuts.
    """
    planes = planes_of(model)
    return None if planes is None else planes.directions


def bare_ladder(model: LimitState) -> Ladder:
    """Return the model's ladder with no shortcuts, whose only rung is the whole model."""
    # A model that is its own tuned form must not be kept alive by its entry in the cache.
    if not sampling_of(model).has_tuned_form:
        return Ladder.bare(model)
    return once(model, "bare", lambda: Ladder.bare(model))


def full_ladder(
    model: LimitState, evaluator: LimitState, stream: Stream, plan: TilePlan | None, samples: int
) -> Ladder:
    """Return the ladder with every shortcut that the model has and that pays in a run of `samples`.

    The rungs that make fields come from `evaluator`, which is the model or its form for a long run.
    """
    # About half of a mixture's samples fail, so rung 0 could dismiss few of them.
    is_linear = stream.mixture is None and sampling_of(model).has_linear_rung
    planes = planes_of(model) if is_linear else None
    screened = planes is None or samples >= _RUNG_0_SAVES * sampling_of(model).screened_from

    def build() -> Ladder:
        shortcuts: list[Rung] = []
        if planes is not None:
            slopes = planes.slopes(stream.directions)
            offsets = planes.offsets(stream.directions)
            shortcuts.append(LinearRung.of(slopes, offsets))
        if screened and (screen := sampling_of(evaluator).screen()) is not None:
            shortcuts.append(ScreenRung(screen))
        if not shortcuts:
            return bare_ladder(evaluator)
        cpu_plan = plan if plan is not None and hardware().platform == "cpu" else TilePlan()
        room = room_for(cpu_plan, sampling_of(model).chunk, True)
        pool_size = sampling_of(model).pilot_pool
        return calibrated(shortcuts, bare_ladder(evaluator), stream, cpu_plan, room, pool_size)

    directions: Array = stream.directions
    is_usual_stream = stream.mixture is None and np.array_equal(directions, directions_of(model))  # type: ignore[arg-type]
    if is_usual_stream and sampling_of(model).has_tuned_form:
        return once(evaluator, f"ladder, screened: {screened}", build)
    return build()
