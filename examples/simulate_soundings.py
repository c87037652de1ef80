"""Writes problems/simulated-cpt.csv: three cone soundings in an invented clay. No real site."""

from pathlib import Path

import numpy as np

import slopejax as sj

PLACES = {"CPT1": 8.0, "CPT2": 22.0, "CPT3": 38.0}
NKT, UNIT_WEIGHT = 14, 18

random = np.random.default_rng(0)
x, depth = (
    a.ravel() for a in np.meshgrid(list(PLACES.values()), np.arange(1, 101) / 10, indexing="ij")
)
rho = sj.Exponential((20, 1.5))(x[:, None] - x, depth[:, None] - depth)
z, s = np.linalg.cholesky(rho) @ random.standard_normal(len(x)), np.sqrt(np.log1p(0.25**2))
strength = (28 + depth) * np.exp(s * z - s**2 / 2 + 0.05 * random.standard_normal(len(x)))
rows = zip(
    np.repeat(list(PLACES), 100),
    x,
    depth,
    (NKT * strength + UNIT_WEIGHT * depth) / 1000,
    strict=True,
)
lines = ["Simulated soundings: no real site", "Location,x (m),Depth (m),qt (MPa)"]
lines += ["{},{:g},{:.1f},{:.4f}".format(*row) for row in rows]
(Path(__file__).parent / "problems" / "simulated-cpt.csv").write_text("\n".join(lines) + "\n")
