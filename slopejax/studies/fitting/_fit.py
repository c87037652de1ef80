"""A random field's parameters from soundings, by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import optimize

from slopejax._arrays import Array, join
from slopejax._errors import InputError, check_choice, check_count, check_flag
from slopejax._result import Json, Result, csv_text
from slopejax.fields._correlation import CORRELATION_MODELS
from slopejax.site._soundings import Soundings
from slopejax.studies.fitting._likelihood import Evaluation, Likelihood
from slopejax.studies.fitting._posterior import DROP, Evaluate, posterior_draws

FORMAT = 1
"""The version of a fit's JSON, so that a program can tell if its keys change."""
_FEWEST = 10
"""Readings that a fit needs. It has up to six parameters, so fewer would leave almost no freedom."""
_POINTS = 128
"""Likelihoods in each round for the intervals, for a sole model. Few, as each factorises a matrix."""
_DRAWS = 20_000
"""Of the parameters, for the intervals. They are cheap, and leave 500 beyond each end."""
_PLAUSIBLE = 0.02
"""A correlation model of less Akaike weight is left out of the intervals, which it would barely move."""
_NOISE = np.log([1e-5, 0.9])
"""Limits on ln of the noise's share of the variance. Some keeps the matrix definite; all leaves no field."""


class Estimate(NamedTuple):
    """A value and its 95% interval, all in the parameter's own units.

    Attributes:
        value: The estimate.
        low: The lower end of the interval.
        high: Its upper end.
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(Result):
    """A random field fitted to soundings. Its units are those of the soundings.

    Attributes:
        soundings: The readings that were given.
        distribution: "lognormal" or "normal".
        model: The name of the correlation model.
        estimates: By name: "mean" at depth 0, and with a trend its "gradient" per m or ft of depth;
            "cov" if lognormal, or else "sd"; the scales of fluctuation that the data can tell,
            "vertical_scale" and "horizontal_scale", in m or ft; and "error_cov" or "error_sd", the
            scatter between readings that is no part of the field.
        comparison: Each fit's "distribution", "model" and "aic", the best first.
        readings: How many were used.
        datum: The elevation from which depth is measured, in m or ft. None if the soundings have
            depths.
    """

    soundings: Soundings
    distribution: str
    model: str
    estimates: dict[str, Estimate]
    comparison: list[Json]
    readings: int
    datum: float | None

    _figure: ClassVar[str] = "_fit.plot_fit"

    def _mean_at(self, depth: float) -> float:
        return self.estimates["mean"].value + self.estimates["gradient"].value * depth

    def _depth_range(self) -> tuple[float, float] | None:
        """Where the block's trend holds, if in some section it could leave the property's limits."""
        if "gradient" not in self.estimates:
            return None
        found = self.soundings
        (mean, gradient) = (self.estimates[k].value for k in ("mean", "gradient"))
        is_safe = mean > 0 and gradient >= 0 and self.datum is None
        if is_safe and found.property == "cohesion":
            return None
        depth = np.asarray(
            found.depth if self.datum is None else self.datum - np.asarray(found.elevation)
        )
        ends = [0.0 if is_safe or (mean > 0 > gradient) else depth.min(), depth.max()]
        # A straight line through curved readings may pass zero before they end.
        weakest = int(gradient < 0)
        floor = np.abs(found.values[found.values != 0]).min()
        if self._mean_at(ends[weakest]) < floor / 2 < self._mean_at(ends[1 - weakest]):
            ends[weakest] = (floor / 2 - mean) / gradient
        return round(float(ends[0]), 3), round(float(ends[1]), 3)

    @property
    def block(self) -> str:
        """The fitted property and its spatial model, as TOML to paste into a soil."""
        values = {key: f"{each.value:.4g}" for key, each in self.estimates.items()}
        if (depths := self._depth_range()) is not None:
            values["mean"] = f"{self._mean_at(depths[0]):.4g}"
        keys = [
            f"{key} = {values[key]}" for key in ("mean", "gradient", "cov", "sd") if key in values
        ]
        keys += [] if self.datum is None else [f"datum = {self.datum:.10g}"]
        keys += [] if depths is None else ["depth_range = [{:.10g}, {:.10g}]".format(*depths)]
        scales = f"[{values.get('horizontal_scale', 'inf')}, {values['vertical_scale']}]"
        remark = (
            ""
            if "horizontal_scale" in values
            else "  # the data cannot tell the first; inf is cautious"
        )
        return (
            f'{self.soundings.property} = {{ {", ".join(keys)}, distribution = "{self.distribution}" }}\n'
            f'spatial = {{ model = "{self.model}", scale_of_fluctuation = {scales} }}{remark}'
        )

    def _entries(self) -> Json:
        names = "distribution", "model", "comparison", "readings", "datum", "block"
        estimates = {key: each._asdict() for key, each in self.estimates.items()}
        given = {
            "format": FORMAT,
            "property": self.soundings.property,
            "units": self.soundings.units,
            "skipped_rows": self.soundings.skipped,
            "understood": self.soundings.understood,
        }
        return given | {name: getattr(self, name) for name in names} | {"estimates": estimates}

    def summary(self) -> list[tuple[str, str]]:
        rows = [("Fit", f"{self.distribution}, {self.model}, on {self.readings:,} readings")]
        place = "depth 0" if self.datum is None else f"level {self.datum:.6g}"
        remarks = {"mean": f", at {place}"} if "gradient" in self.estimates else {}
        for key, each in self.estimates.items():
            text = "{:.4g} (95% interval {:.4g} to {:.4g})".format(*each)
            rows.append((key.replace("_", " ").capitalize(), text + remarks.get(key, "")))
        best = min(row["aic"] for row in self.comparison)
        text = ", ".join(
            f"{row['distribution']} {row['model']} +{row['aic'] - best:.1f}"
            for row in self.comparison
        )
        return [*rows, ("AIC above the best", text), *self.soundings.understood.items()]

    def to_csv(self) -> str:
        """The estimates as a table.

        Returns:
            CSV text with the columns `parameter`, `value`, `low` and `high`.
        """
        return csv_text(
            {
                "parameter": list(self.estimates),
                **dict(
                    zip(Estimate._fields, zip(*self.estimates.values(), strict=True), strict=True)
                ),
            }
        )


def _maximum(evaluate: Evaluate, limits: Array) -> Array:
    """Over (ln horizontal scale, ln vertical scale, ln noise), from the best of a few starts."""
    starts = [
        np.array([limits[0].mean(), v, n])
        for v in np.linspace(limits[1, 0], limits[1, 1], 6)[1:-1]
        for n in (-6, -2)
    ]
    return optimize.minimize(
        lambda p: -evaluate(p).restricted,
        max(starts, key=lambda p: evaluate(p).restricted),
        bounds=limits,
        options={"eps": 1e-5, "ftol": 1e-6},
    ).x


def _parameters(lognormal: bool, point: Array, variance: Array, trend: Array) -> dict[str, Array]:
    horizontal, vertical, noise = np.exp(point.T)
    field = variance * (1 - noise)
    error = variance * noise
    gain = np.exp(np.minimum(field, 50) / 2) if lognormal else 1
    spread = (lambda v: np.sqrt(np.expm1(np.minimum(v, 50)))) if lognormal else np.sqrt
    found = dict(zip(("mean", "gradient"), trend.T * gain, strict=False))
    word = "cov" if lognormal else "sd"
    return found | {
        word: spread(field),
        "vertical_scale": vertical,
        "horizontal_scale": horizontal,
        f"error_{word}": spread(error),
    }


def fit(
    soundings: Soundings,
    *,
    distribution: str | None = None,
    model: str | None = None,
    trend: bool = True,
    max_readings: int = 600,
) -> FitResult:
    """The mean and its trend with depth, the scatter and the scales of fluctuation, with intervals.

    Estimates maximise the restricted likelihood. Intervals come from its spread, under every
    correlation model that is plausible.

    Args:
        soundings: At least 10 readings of one property in one layer, as from `read_soundings`.
        distribution: "lognormal" or "normal". By default that of least AIC; normal if any reading
            is not above zero.
        model: The correlation model: "exponential", "gaussian", "second-order" or "cosine". By
            default that of least AIC.
        trend: Whether the mean is linear in depth, rather than constant.
        max_readings: The most readings to use, from 10 to 5,000. Beyond that, they are taken at
            even steps down each sounding.

    Returns:
        The estimates with their 95% intervals, the models compared, and TOML to paste into a soil.
    """
    kinds = (
        [distribution]
        if distribution
        else ["lognormal", "normal"][int(soundings.values.min() <= 0) :]
    )
    check_choice("distribution", kinds[0], ("lognormal", "normal"))
    check_choice("model", model or "exponential", CORRELATION_MODELS)
    if len(soundings.values) < _FEWEST or (kinds[0] == "lognormal" and soundings.values.min() <= 0):
        raise InputError(
            "soundings",
            f"a fit needs at least {_FEWEST} readings, and a lognormal one needs all above zero",
        )
    level: Array = soundings.elevation
    datum = None if soundings.depth is not None else float(level.max())
    depth: Array = soundings.depth if datum is None else datum - level
    y: Array = -depth if level is None else level
    # Soundings with no place are put so far apart as to be independent.
    numbers = np.unique(np.asarray(soundings.location), return_inverse=True)[1]
    x: Array = 1e9 * numbers if soundings.x is None else soundings.x
    stride = -(-len(y) // check_count("max_readings", max_readings, _FEWEST, 5000))
    used = np.lexsort((y, x))[::stride]
    values, depth, x, y = (np.asarray(a, float)[used] for a in (soundings.values, depth, x, y))
    if (
        np.ptp(depth) == 0
        or np.abs(values - np.polyval(np.polyfit(depth, values, 1), depth)).max()
        <= 1e-9 * np.abs(values).max()
    ):
        raise InputError(
            "soundings", "the readings must differ in depth, and scatter about their trend"
        )
    likelihood = Likelihood(values, depth, x, y, check_flag("trend", trend))
    gaps = np.diff(np.unique(x))
    spacing = float(
        np.median(np.diff(np.unique(y)))
        if not (steps := np.diff(y)[(np.diff(x) == 0) & (np.diff(y) > 0)]).size
        else np.median(steps)
    )
    placed = soundings.x is not None and len(gaps) > 0
    limits = np.array(
        [
            np.log([gaps.min() / 5, 100 * np.ptp(x)]) if placed else [0, 0],
            np.log([spacing / 2, 2 * np.ptp(y) + spacing]),
            _NOISE,
        ]
    )
    fits: dict[tuple[str, str], tuple[Array, Evaluation]] = {}

    def evaluator(kind: str, name: str) -> Evaluate:
        return lambda p: likelihood(
            CORRELATION_MODELS[name], kind == "lognormal", np.exp(p[:2]), np.exp(p[2])
        )

    def best_of(*choices: tuple[str, str]) -> tuple[str, str]:
        for choice in (choice for choice in choices if choice not in fits):
            point = _maximum(evaluator(*choice), limits)
            fits[choice] = point, evaluator(*choice)(point)
        return max(choices, key=lambda choice: fits[choice][1].full)

    kind = best_of(*((kind, model or "exponential") for kind in kinds))[0]
    choice = best_of(*((kind, name) for name in ([model] if model else CORRELATION_MODELS)))
    (point, peak) = fits[choice]
    evaluate = evaluator(*choice)
    count = likelihood.design.shape[1]
    central = _parameters(kind == "lognormal", point, np.asarray(peak.variance), peak.trend)
    # Each correlation model has a share of the draws: its Akaike weight.
    odds = {key: np.exp(each.full - peak.full) for key, (_, each) in fits.items() if key[0] == kind}
    shares = {key: value / sum(odds.values()) for key, value in odds.items()}
    draws = [
        posterior_draws(
            evaluator(*key),
            fits[key][0],
            limits,
            len(values) - count,
            round(_POINTS * max(share, 0.4)),
            round(_DRAWS * share),
        )
        for key, share in shares.items()
        if share > _PLAUSIBLE
    ]
    drawn = _parameters(kind == "lognormal", *join(draws))
    estimates = {
        key: Estimate(
            float(v), *map(float, np.sort([v, *np.quantile(drawn[key], [0.025, 0.975])])[[0, 2]])
        )
        for key, v in central.items()
    }
    flat = [
        evaluate(np.array([end, *point[1:]])).restricted > peak.restricted - DROP
        for end in limits[0]
    ]
    if any(flat):
        del estimates["horizontal_scale"]
    comparison = [
        {"distribution": k, "model": m, "aic": 2 * (count + 3 + placed - each.full)}
        for (k, m), (_, each) in fits.items()
    ]
    notes = _cautions(estimates["vertical_scale"], spacing, float(np.ptp(y)), gaps, placed, flat)
    thinned = (
        [f"One reading in {stride} was used; max_readings sets how many."] if stride > 1 else []
    )
    return FitResult(
        soundings=soundings,
        distribution=kind,
        model=choice[1],
        estimates=estimates,
        comparison=sorted(comparison, key=lambda row: row["aic"]),
        readings=len(values),
        datum=datum,
        warnings=(*soundings.warnings, *thinned, *notes),
    )


def _cautions(
    vertical: Estimate, spacing: float, length: float, gaps: Array, placed: bool, flat: list[bool]
) -> Iterator[str]:
    unknown = "The data cannot tell the horizontal scale of fluctuation:"
    if not len(gaps):
        yield f"{unknown} there is one sounding."
    elif not placed:
        yield f"{unknown} the soundings have no x, and were taken as independent."
    elif flat[0]:
        yield f"{unknown} soundings {gaps.min():.3g} apart are not clearly correlated."
    elif flat[1]:
        yield f"{unknown} it may be far longer than the soundings' spread."
    if vertical.low < spacing:
        yield (
            f"The vertical scale may be shorter than the spacing of the readings, {spacing:.3g}, "
            "so it and the error are uncertain."
        )
    if vertical.high > length / 2:
        yield (
            f"The readings span {length:.3g}, too little to bound the vertical scale; it, the "
            "trend and the scatter are uncertain."
        )
