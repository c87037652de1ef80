"""The density from which importance sampling draws."""

import equinox as eqx
import jax
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax_kernels.kronecker import product


class Mixture(eqx.Module):
    """Unit normals about `centres`, in equal shares: sample i has centre i mod their number."""

    centres: Float[Array, "centres dimension"]

    def shifted(self, z: Array, numbers: Array) -> Array:
        return z + self.centres[numbers % len(self.centres)].T

    def log_weight(self, u: Array) -> Array:
        """ln of the standard normal density over the mixture's."""
        exponents = product(self.centres, u) - (self.centres**2).sum(axis=1, keepdims=True) / 2
        return -jax.nn.logsumexp(exponents, axis=0, b=1 / len(self.centres))
