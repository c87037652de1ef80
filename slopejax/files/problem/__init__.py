"""Read problem files and saved results.

Each table of the file is a pydantic model, which checks the keys and types and builds the Python
object. `_problem.py` joins those objects into a `Problem`.
"""
