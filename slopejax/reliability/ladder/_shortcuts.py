"""A model's directions and ladder, each worked out once and kept for as long as the model lives."""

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
"""So few samples pass rung 0 that a screen above it needs this many times the run to repay compiling."""


def planes_of(model: LimitState) -> Planes | None:
    def work() -> Planes | None:
        leading = sampling_of(model).leading()
        return None if leading is None else linearise(leading)

    return once(model, "planes", work)


def directions_of(model: LimitState) -> Array | None:
    """V, along which plain Monte Carlo draws its samples, with or without shortcuts."""
    planes = planes_of(model)
    return None if planes is None else planes.directions


def bare_ladder(model: LimitState) -> Ladder:
    # A model that is its own tuned form must not be kept alive by its own entry.
    if not sampling_of(model).has_tuned_form:
        return Ladder.bare(model)
    return once(model, "bare", lambda: Ladder.bare(model))


def full_ladder(
    model: LimitState, judge: LimitState, stream: Stream, plan: TilePlan | None, samples: int
) -> Ladder:
    """With every shortcut that the model offers and that pays in a run of `samples`.

    The `judge` gives the rungs that make fields. It is the model, or its form for a long run.
    """
    # About half of a mixture's samples fail, so rung 0 could dismiss few of them.
    is_linear = stream.mixture is None and sampling_of(model).has_linear_rung
    planes = planes_of(model) if is_linear else None
    screened = planes is None or samples >= _RUNG_0_SAVES * sampling_of(model).screened_from

    def work() -> Ladder:
        shortcuts: list[Rung] = []
        if planes is not None:
            slopes = planes.slopes(stream.directions)
            offsets = planes.offsets(stream.directions)
            shortcuts.append(LinearRung.of(slopes, offsets))
        if screened and (screen := sampling_of(judge).screen()) is not None:
            shortcuts.append(ScreenRung(screen))
        if not shortcuts:
            return bare_ladder(judge)
        on_cpu = plan if plan is not None and hardware().platform == "cpu" else TilePlan()
        room = room_for(on_cpu, sampling_of(model).chunk, True)
        pool = sampling_of(model).pilot_pool
        return calibrated(shortcuts, bare_ladder(judge), stream, on_cpu, room, pool)

    is_own = stream.mixture is None and np.array_equal(stream.directions, directions_of(model))  # type: ignore[arg-type]
    if is_own and sampling_of(model).has_tuned_form:
        return once(judge, f"ladder, screened: {screened}", work)
    return work()
