"""The leading margins as planes in u, and the few directions that those planes span."""

from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._hardware import on_cpu
from slopejax.execution._streams import Purpose, draw_samples
from slopejax.fields._synthesis import Detached
from slopejax.reliability._screen import LeadingMargins

FEWEST_DIRECTIONS = 16
"""A model of no more variables than this keeps them all, and its samples are plain."""

DIRECTION_COUNTS = (8, 16, 32, 64)
"""The sizes of V that are tried in turn. More directions narrow the allowances but slow rung 0."""
_STEPS = 3
"""Of Hasofer and Lind's iteration. The planes only sort samples, so they may be rough."""
_FARTHEST = 5.0
"""No plane is fitted farther out than this: plain sampling does not get there."""
_OUT_OF_REACH = 40.0
"""The beta of a mechanism that has no margin or no gradient."""
_NOISE_PAIRS = 2
"""Pairs of opposite noises that correct each beta. Each costs two sweeps, and the planes may be rough."""
_OVERLOOKED = 0.01
"""The share of the leading mechanism's Pf that an allowance may leave to the pilot's grey zone."""
_TOLERATED_ALLOWANCE = 0.15
"""In deviations. Near beta = 2.5 it passes on half as many samples again."""


@partial(compiled, scatters=True, large=True, on_device=True)
def _gradients(leading: LeadingMargins, u: Array) -> tuple[Array, Array]:
    """Each margin depends on its own column of u, so one backward pass gives every gradient."""
    margins, backward = jax.vjp(leading, u)
    return margins, backward(jax.numpy.ones_like(margins))[0]


def _principal_directions(rows: Array, count: int) -> Array:
    """The leading right singular vectors, as orthonormal rows.

    With thousands of variables and few rows, their small Gram matrix gives them far sooner than an SVD.
    """
    combinations = np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :count]
    # Where the rows span fewer directions, QR completes the basis with others that are still orthonormal.
    return np.linalg.qr((combinations.T @ rows).T)[0].T


@dataclass(frozen=True, eq=False)
class Planes:
    """Mechanism k fails near where alpha[k] . u exceeds beta[k]; the rows of alpha have length 1.

    Its margin there falls by `fall`[k] for each deviation along alpha.
    """

    alpha: Array
    beta: Array
    fall: Array = 1.0

    @cached_property
    def _log_odds(self) -> Array:
        """ln of each mechanism's Pf over the greatest."""
        log_pf = scipy.special.log_ndtr(-self.beta)
        return log_pf - log_pf.max()

    @cached_property
    def directions(self) -> Array | None:
        """V: alpha's principal directions, as few as keep the allowances small. None for all of u."""
        if self.alpha.shape[1] <= FEWEST_DIRECTIONS:
            return None
        # The fourth root lets a mechanism that is 10,000 times rarer still claim a direction.
        weighted = self.alpha * np.exp(self._log_odds / 4)[:, None]
        vectors = _principal_directions(weighted, DIRECTION_COUNTS[-1])
        # LAPACK's signs are arbitrary, and a seed should mean one sample everywhere.
        loadings = weighted @ vectors.T
        vectors = vectors * np.where((loadings**3).sum(axis=0) < 0, -1, 1)[:, None]
        for count in DIRECTION_COUNTS:
            if self.offsets(vectors[:count]).min() > self.beta.min() - _TOLERATED_ALLOWANCE:
                break
        return vectors[:count].astype(np.float32)

    def slopes(self, directions: Array | None) -> Array:
        """alpha in the coordinates a."""
        return self.alpha if directions is None else self.alpha @ directions.T

    def offsets(self, directions: Array | None) -> Array:
        """beta, less an allowance for the part of alpha, of length r, that V leaves out.

        At a mechanism's limit that part adds r^2 beta on average, with a deviation of
        r sqrt(1 - r^2). The allowance covers it in all but a few of the mechanism's failures.
        """
        square = np.clip(1 - (self.slopes(directions) ** 2).sum(axis=1), 0, 1)
        log_share = np.minimum(np.log(_OVERLOOKED) - self._log_odds, -1e-9)
        quantile = -scipy.special.ndtri_exp(log_share)
        allowance = square * self.beta + quantile * np.sqrt(square * (1 - square))
        return self.beta - np.where(log_share < -1e-9, np.maximum(allowance, 0), 0)


@on_cpu
@in_float32
def linearise(leading: LeadingMargins) -> Planes:
    """Each margin's tangent plane near its design point, moved to where it is right on average.

    At a design point a field is smooth, and a lognormal one lies at its median. A sample's field
    is rough, and its average along a surface lies at the mean. So beta is taken from the margin
    with noise added across the gradient.
    """
    held = Detached.of(leading, np.float32)
    dimension = leading.dimension

    def evaluated(u: Array) -> tuple[Array, Array]:
        """The margins for the columns of u, and their derivatives by the model's inputs."""
        margins, gradients = _gradients(held.model, held.inputs(u))
        stage.advance()
        return np.asarray(margins, float), gradients

    with (
        Stage("Linearising the leading margins", _STEPS + 2 * _NOISE_PAIRS) as stage,
        np.errstate(all="ignore"),
    ):
        u = alpha = np.zeros((dimension, leading.count), np.float32)
        size = np.ones(leading.count)
        beta = np.full(leading.count, _OUT_OF_REACH)
        for _ in range(_STEPS):
            margins, by_input = evaluated(u)
            gradients = held.pulled_back(by_input)
            length = np.sqrt(np.einsum("ik,ik->k", gradients, gradients))
            distance = (margins - np.einsum("ik,ik->k", gradients, u)) / length
            sound = np.isfinite(distance)
            alpha = np.where(sound, gradients / -length, alpha)
            size = np.where(sound, length, size)
            beta = np.where(sound, distance, beta)
            reach = np.clip(beta, -_FARTHEST, _FARTHEST)
            u = reach.astype(np.float32) * alpha
        noisy = []
        for z in draw_samples(0, np.arange(_NOISE_PAIRS), dimension, Purpose.LINEARISING).T:
            across = z[:, None] - (z @ alpha) * alpha
            noisy += [evaluated(u + across)[0], evaluated(u - across)[0]]
        corrected = reach + np.mean(noisy, axis=0) / size
    usable = np.isfinite(corrected) & alpha.any(axis=0)
    beta = np.clip(np.where(usable, corrected, beta), -_FARTHEST, _OUT_OF_REACH)
    return Planes(alpha.T.astype(float), beta, size)
