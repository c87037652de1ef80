"""The estimators that sample: Monte Carlo, importance and stratified sampling, and subset simulation.

Each is a `Sampler` that `_driver` runs. `_discretisation` then corrects its Pf with a finer model.
"""
