"""The physics of the ground: laws of strength, sources of pore pressure, and sources of force.

Each law or source declares what it reads and whether it is linear. The samplers use those
declarations to choose the fastest way of evaluating a slope that is still right.
"""
