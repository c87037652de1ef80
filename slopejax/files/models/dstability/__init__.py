"""The reader of D-Stability's .stix files. Its entry point is `DStability`, in `_project`.

D-Stability works in m and kPa, and calls the elevation z.
"""
