"""The numerical kernels of slopejax: arrays in, arrays out, JAX alone. Not a public interface."""
