"""The shortcuts of a long sampling run. Nothing here knows about soil.

Each sample is screened by cheap approximations, and only those near failure are evaluated by the
full model. The code calls this sequence a ladder, and each approximation or model in it a rung.

`_ladder` defines the rungs and the audit that keeps Pf unbiased, and `_linearisation` fits the
planes of the lowest rung. `_pilot` calibrates the rungs, and `_shortcuts` builds and caches a
model's ladder. `_stream` and `_mixture` draw the samples, `_queue` and `_judging` evaluate and sort
them, and `_pace` sizes the batches.
"""
