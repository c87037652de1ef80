"""Sample one structure in several states, on the same realisations of its soil.

A state is the structure under one set of conditions, such as a flood level or a past load that it
survived. `_normals` and `_ensemble` let the states share their random variables, and `_sections`
does so for ordinary limit states. `_state_sampler` draws the samples, and `_conditional` turns
their outcomes into probabilities. `_updating` and `_any_sampler` give Pf after observations.
"""
