"""The density from which importance sampling draws."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, contracted, library_of


class Mixture(eqx.Module):
    """A mixture of unit normals about `centres`, in equal shares.

    Sample i is drawn about centre i mod the number of centres.
    """

    centres: Float[Array, "centres dimension"]

    def shifted(self, z: Array, numbers: Array) -> Array:
        """Move each column of the standard normals `z` to the centre of the sample with its number."""
        return z + self.centres[numbers % len(self.centres)].T

    def log_weight(self, u: Array) -> Array:
        """Return ln of the standard normal density over the mixture's density, for each column of u."""
        xp = library_of(u)
        # NumPy's product of two vectors makes no array of the squares, which is three times as quick.
        squares = (self.centres**2).sum(axis=1) if xp is not np else np.vecdot(*[self.centres] * 2)
        exponents = contracted(self.centres, u) - squares[:, None] / 2
        largest = exponents.max(axis=0)
        return -largest - xp.log(xp.exp(exponents - largest[None]).mean(axis=0))
