"""Readers that turn the model files of other slope stability programs into problem files.

`_open` picks the reader for a file. The reader fills in a `Model` (see `_model`) for one scenario,
and `_problem_text` writes that out. `import_model`, in `runs/_import.py`, runs these steps.
"""
