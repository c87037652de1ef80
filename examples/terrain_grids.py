"""Write the invented elevation models of the terrain examples: python examples/terrain_grids.py"""

from pathlib import Path

import numpy as np
import scipy

FOLDER = Path(__file__).parent / "problems" / "terrain"


def write(name, values, cell, decimals):
    rows, columns = values.shape
    header = f"ncols {columns}\nnrows {rows}\nxllcorner 400000\nyllcorner 5600000\ncellsize {cell}"
    np.savetxt(FOLDER / name, values, f"%.{decimals}f", header=header, comments="")


def roughness(shape, cells, seed):
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), cells)
    return noise / noise.std()


def pit():
    """A pit of 40 m, with a nose in its north wall and a spoil heap beside its east wall."""
    y, x = np.mgrid[298:0:-4, 2:380:4]
    inside = np.hypot(np.maximum(np.abs(x - 170) - 45, 0), np.maximum(np.abs(y - 140) - 20, 0))
    inside = inside + 22 * np.exp(-(((x - 150) / 24) ** 2)) * (y > 140) * np.minimum(inside / 10, 1)
    heap = np.clip(24 - 0.6 * np.hypot(x - 315, 0.7 * (y - 130)), 0, 14)
    write("pit.asc", 100 + np.minimum(0.62 * inside, 40) + 0.02 * x + heap, 4, 2)


def hillside():
    """Spurs and hollows above a valley, with deeper soil in the hollows."""
    y, x = np.mgrid[397.5:0:-5, 2.5:500:5]
    spurs = np.cos(x / 26 + 0.6 * np.sin(y / 70)) * np.sin(np.pi * y / 400) ** 2
    ground = 300 + 75 * np.tanh((y - 200) / 130) + 8 * spurs + 1.2 * roughness(x.shape, 4, 1)
    write("hillside.asc", ground, 5, 1)
    write("hillside-soil.asc", 1.4 - 0.7 * spurs + 0.1 * roughness(x.shape, 3, 2), 5, 2)


if __name__ == "__main__":
    pit()
    hillside()
