"""The numerical kernels of slopejax.

They take and return arrays, and import only JAX. They are not a public interface.
"""
