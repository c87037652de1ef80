"""A slope of finite length, whose soil also varies along it, and whose slides are cylinders with ends.

The slope is sampled at evenly spaced cross-sections, called stations. `_cylinders` gives the
margins at each station, `_draws` draws the realisations, and `_ensemble` finds the weakest slide in
each.
"""
