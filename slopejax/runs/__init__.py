"""This package takes a problem to its answer, by joining its stability method to its estimator.

`_run` does so for `slopejax run`, and the other commands have modules beside it.
"""
