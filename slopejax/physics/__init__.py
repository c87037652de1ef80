"""The physics of the ground: laws of strength, sources of pore pressure, and sources of force.

Each declares what it reads and whether it is linear. The samplers' shortcuts follow from that.
"""
