"""Lin et al., section 4, by finite elements: the curve of Fig. 1, β, and the maps of Fig. 4."""

import slopejax as sj
from _shared import axes, finish, run

TERMS = {"resolution": {"terms": 5, "solver": "galerkin"}}
MESHES = {"the paper's grid of 0.25 m": {"stability.cell_size": 0.25}, "a refined mesh": {}}

curves = axes("Fig. 1(b)", "Pressure (kPa)", "Settlement (mm)")
profiles = axes("Fig. 4", "Sensitivity (1/m)", "Elevation (m)")
print(
    "Mesh, capacity, β at 600 kPa, depth of the sensitivity's peak. The paper: 918 kPa, 1.747, 1 m"
)
for name, mesh in MESHES.items():
    analysis = run("lin-elastoplastic", TERMS | mesh)
    details = analysis.stability.details
    found = sj.sensitivity(analysis.reliability, formula="closed-form").maps["soil.0.cohesion"]
    print(
        f"  {name}: {details['bearing_capacity']:.0f} kPa, {analysis.reliability.beta:.3f}, "
        f"{6 - found.y.flat[found.mrsi.argmax()]:.2f} m"
    )
    curve = details["load_settlement"]
    curves.plot(curve["pressure"], 1000 * curve["settlement"], label=name)
    (line,) = profiles.plot(found.mrsi[0], found.y[0], label=f"MRSI and SDRSI on {name}")
    profiles.plot(found.sdrsi[0], found.y[0], "--", color=line.get_color())
curves.plot(918, 150, "ko", label="the paper")
curves.invert_yaxis()
finish(curves, "lin-1")
finish(profiles, "lin-4-elastoplastic")
finish(analysis.stability.plot(kind="strain"), "lin-strain")
