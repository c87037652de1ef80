"""Lin et al.: Figs. 2 to 4, at the paper's ratio of load to capacity, 600 / 918."""

import numpy as np

import slopejax as sj
from _shared import axes, finish, run

RHO = sj.Exponential(autocorrelation_distance=1)

given = run("lin-footing")
capacity = given.stability.details["bearing_capacity"]
print(
    f"Capacity {capacity:.0f} kPa; at 600 kPa β = {given.reliability.beta:.3f} in "
    f"{given.reliability.evaluations} evaluations"
)

print("Fig. 2: terms, ε, β, depth of the closed form's peak")
profiles = axes("Fig. 4", "Sensitivity (1/m)", "Elevation (m)")
for terms in (2, 4, 5, 10):
    settings = {
        "footing.pressure": capacity * 600 / 918,
        "resolution": {"terms": terms, "solver": "galerkin"},
    }
    result = run("lin-footing", settings).reliability
    found = sj.sensitivity(result, formula="closed-form").maps["soil.0.cohesion"]
    error = sj.karhunen_loeve(RHO, y=(0, 6), terms=terms, solver="galerkin").covariance_error
    print(
        f"  {terms:<3}{error:.1%}  {result.beta:.3f}  {6 - found.y.flat[found.mrsi.argmax()]:.2f} m"
    )
    (line,) = profiles.plot(found.mrsi[0], found.y[0], label=f"MRSI and SDRSI, {terms} terms")
    profiles.plot(found.sdrsi[0], found.y[0], "--", color=line.get_color())
finish(profiles, "lin-4")
finish(sj.sensitivity(given.reliability).plot(), "lin-4-exact")
finish(given.stability.plot(), "lin-mechanism")

field, y = sj.karhunen_loeve(RHO, y=(0, 6), error=0.05, solver="galerkin"), np.linspace(0, 6, 121)
print("Fig. 3: eigenvalues", field.eigenvalues.round(4))
ax = axes("Fig. 3", "Elevation (m)", "Eigenfunction")
ax.plot(y, field.modes(0.0, y) / np.sqrt(field.eigenvalues), label=[str(k) for k in range(1, 6)])
finish(ax, "lin-3")
