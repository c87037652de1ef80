"""The subcommands. Each module `_name.py` defines a function `command`, run as `slopejax name`.

The function's parameters are the command's arguments and flags, and its docstring is the help text.
"""
