"""A slope of finite length: cylinders with ends, in a field that also varies along it."""
