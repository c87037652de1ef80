"""The files of other programs, as problem files."""
