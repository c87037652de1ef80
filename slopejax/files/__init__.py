"""Read and write files: problems, soundings, earthquake records, drawings and other programs' models.

The modules in this folder serve all the readers. They decode text, match names, recognise units and
collect remarks for the user. The readers of hazard curves and of pore pressures are here too.
"""
