"""Upper bounds from rigid mechanisms: spirals in a slope, and blocks under a footing.

`_upper_bound` is the entry point, and passes a footing on to `_bearing_capacity`. `_spiral` and
`_blocks` define the two families of mechanisms, `_mechanisms` optimises within a family, and
`_mechanism_model` is the limit state that does so in each realisation.
"""
