"""Readers that turn a drawing of a section, or a table of its points, into a problem file's geometry.

`_import` has the entry point, `import_section`, and describes the steps.
"""
