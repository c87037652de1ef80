"""Liu et al. (2021): Tables 1 to 4, Eqs. 17 and 18, and Fig. 9, each beside sampling."""

import jax
import numpy as np

from _shared import axes, finish, run

METHOD = {"reliability": {"method": "representative-surfaces", "check": True}}


def system(example, scales, soils=(0,), **more):
    spatial = {f"soil.{k}.spatial.scale_of_fluctuation": scales for k in soils}
    return run(example, METHOD | spatial | more).reliability


def row(label, result):
    sampled = {name: f"{each.pf:.3g}" for name, each in result.sampled.items()}
    print(
        f"  {label:<18} {len(result.surfaces):>2} surfaces, first {result.surfaces[0]['pf']:.3g}, "
        f"system {result.pf:.3g}, sampled {sampled}"
    )


def leading(result, count):
    for surface in result.surfaces[:count]:
        parts = [
            (round(p["coefficient"], 5), round(p["variance_reduction"], 4))
            for p in surface["equivalent_parameters"]
        ]
        print(f"  (a, γ) by soil {np.array(parts).tolist()}, Pf {surface['pf']:.3g}")
    print(result.correlation[:count, :count].round(3))


first = system("cho-undrained", [40, 4])
print("Table 1 and Eq. 17")
leading(first, 4)
few = first.sampled["representative"].model
u = np.random.default_rng(0).standard_normal((20_000, few.dimension), np.float32)
print("Eq. 18: the same correlations, of sampled factors of safety")
print(np.corrcoef(np.asarray(jax.lax.map(few.margins, u, batch_size=500))[:, :4].T).round(3))
finish(first.plot(), "liu-7")
finish(first.plot(kind="convergence"), "liu-6")

print("Table 2")
row("δ = 40, 4", first)
for scales in ([40, 8], [80, 4]):
    row(f"δ = {scales[0]}, {scales[1]}", system("cho-undrained", scales))

print("Fig. 9")
ax, scales = (
    axes("Fig. 9", "Vertical scale of fluctuation (m)", "Probability of failure"),
    [2, 5, 10, 20],
)
results = [system("wang-undrained", [np.inf, scale]) for scale in scales]
for scale, result in zip(scales, results, strict=True):
    row(f"δ = {scale}", result)
ax.plot(scales, [each.pf for each in results], marker="o", label="Representative surfaces")
ax.plot(scales, [each.sampled["all"].pf for each in results], marker="s", label="Sampled")
finish(ax, "liu-9")

print("Tables 3 and 4")
for scales, cov in (([40, 4], 0.4), ([40, 4], 0.3), ([np.inf, np.inf], 0.3)):
    result = system(
        "ching-field", scales, (0, 1), **{f"soil.{k}.cohesion.cov": cov for k in (0, 1)}
    )
    row(f"δ = {scales[0]}, COV {cov}", result)
    if cov == 0.4:
        leading(result, 3)
