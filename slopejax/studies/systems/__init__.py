"""Methods that find a slope's Pf from a few representative surfaces, taken as a series system."""
