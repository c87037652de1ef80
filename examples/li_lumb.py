"""Li & Lumb (1987): Table 2, Fig. 4, Table 6, Figs. 6 to 9, and the Selset landslide."""

import numpy as np

import slopejax as sj
from _shared import axes, finish

CIRCLE = {"centre": [3.5, 19], "radius": float(np.hypot(1.5, 14))}
"""The surface of their Fig. 5 is lost; this toe circle is close to that of least beta."""


def margin_pf(factor, resistance_cov, load_cov):
    variables = {"r": sj.Normal(factor, resistance_cov), "s": sj.Normal(1, load_cov)}
    return sj.fosm(sj.function_limit_state(difference, variables)).pf


def difference(r, s):
    return r - s


def analysis(**settings):
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    base = {"reliability.method": "li-lumb", "stability.circle": CIRCLE}
    return sj.run(sj.load_problem(sj.example("li-lumb"), base | dotted)).reliability


def selset(height, scale, tests):
    def normal(mean, cov):
        return sj.Normal(mean, cov, tests=tests)

    soil = sj.Soil(
        unit_weight=normal(21.8, 0.007),
        cohesion=normal(8.6, 0.3),
        tan_friction_angle=normal(np.tan(np.radians(32)), 0.09),
        ru=sj.Normal(0.45, 0.1),
        spatial=sj.Exponential(scale),
    )
    run = height / np.tan(np.radians(28))
    slope = sj.Slope(
        [(-height, 0), (0, 0), (run, height), (run + height, height)], -height / 2, [soil]
    )
    search, coarse = sj.CircularSearch(exit=(0, 0)), sj.Resolution(cells=(4, 4), terms=4)
    return sj.li_lumb(slope, None, search, resolution=coarse, fixed_lambda=0.6)


print("Table 2: V_R, V_S, Pf at F = 1.5, the paper's")
paper = [8.3e-2, 5.0e-2, 2.3e-2, 7.8e-4, 9.6e-3, 1.4e-8]
for (r, s), given in zip(
    [(r, s) for r in (0.2, 0.1, 0.05) for s in (0.2, 0.05)], paper, strict=True
):
    print(f"  {r:<5} {s:<5} {margin_pf(1.5, r, s):.2g}  {given:.2g}")

ax, factors = axes("Fig. 4", "Factor of safety", "Probability of failure"), np.linspace(1, 2, 11)
for reduction in (1, 0.3, 0.1, 0.03):
    ax.semilogy(
        factors, [margin_pf(f, 0.3 * reduction**0.5, 0) for f in factors], label=f"Γ² = {reduction}"
    )
finish(ax, "li-lumb-4")

lams, gaps = [0.3, 1.0, 0.65012], [0.39994, -0.39965, 0.00472]
print(
    "Table 6, from the paper's q:", *(f"{sj.rational_root(lams[:n], gaps[:n]):.5f}" for n in (2, 3))
)
print("Table 6 and Fig. 6 here: λ, β of moment, β of force\n", analysis().history.round(5))

print("Fig. 7: β at δ = 5 m, half-sine and constant")
for model in ("exponential", "gaussian", "second-order", "cosine"):
    betas = [
        analysis(soil__0__spatial__model=model, stability__method=m).beta
        for m in ("morgenstern-price", "spencer")
    ]
    print(f"  {model:<13}", np.round(betas, 3))

print("Fig. 8: δ, β")
for scale in (1, 2, 5, 10, 20, 1000):
    print(
        f"  {scale:<5} "
        f"{analysis(soil__0__spatial__scale_of_fluctuation=scale, stability__method='spencer').beta:.3f}"
    )

found = analysis(stability__search="circular")
print(
    "Fig. 9: least β",
    round(found.beta, 3),
    "; on the circle of least F",
    round(found.beta_of_critical, 3),
)
ax = found.plot()
ax.plot(*np.array(found.stability.surface["points"]).T, "k--", label="Surface of least F")
ax.legend()
finish(ax, "li-lumb-9")

ax, heights = axes("Selset", "Height (m)", "Probability of failure"), [4, 6, 8, 10, 12.8]
print("Selset: δ, tests, Pf at heights", heights)
for scale in (1.5, 4.6):
    for tests in (8, 30):
        pf = [selset(height, scale, tests).pf for height in heights]
        print(f"  {scale} {tests:<3}", *(f"{p:.2g}" for p in pf))
        ax.semilogy(heights, pf, marker="o", label=f"δ = {scale} m, {tests} tests")
finish(ax, "li-lumb-selset")
