"""What finite elements do not model, by the key that asks for it."""

from collections.abc import Iterator

from slopejax._errors import InputError
from slopejax.physics._laws import Shansep
from slopejax.physics._soil_strength import StrengthForm
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site._soil import STIFFNESS
from slopejax.surfaces._limits import Search
from slopejax.surfaces._surfaces import Surfaces


def _unmodelled_laws(form: StrengthForm) -> Iterator[str]:
    """Those that read the direction of a surface, or the stress on it."""
    for key, law in ("strength", form.main), ("above_water", form.above_water):
        is_own = law is None or law.kind is Shansep
        if law is not None and not is_own and (law.kind.reads_base or law.kind.reads_normal_stress):
            yield law.prefix.rstrip(".") or key
    if form.bedding is not None:
        yield "bedding"


def _unmodelled(site: Site) -> Iterator[str]:
    present = {
        "support": site.section.supports is not None,
        "water.before_drawdown": site.section.is_drawn_down,
        "tension_crack": site.section.crack is not None,
    }
    yield from (key for key, is_present in present.items() if is_present)
    for soil, form in enumerate(site.laws):
        yield from (f"soil.{soil}.{key}" for key in _unmodelled_laws(form))


def _require_stiffness(setup: SiteSetup) -> None:
    for number, (soil, region) in enumerate(zip(setup.slope.soils, setup.regions, strict=True)):
        for name in () if soil.impenetrable or region.is_empty else STIFFNESS:
            if getattr(soil, name) is None:
                raise InputError(f"soil.{number}.{name}", "is missing; footing.settlement needs it")


def refuse_unmodelled(site: Site, setup: SiteSetup, surfaces: Surfaces | None) -> None:
    for key in _unmodelled(site):
        raise InputError(key, "finite-element does not model it; use a method of slices")
    if surfaces is not None and not isinstance(surfaces, Search):
        raise InputError(
            "stability", "finite-element finds its own mechanism, and takes no circle or polyline"
        )
    for key in "entry", "exit", "minimum_depth":
        if getattr(surfaces, key, None) is not None:
            raise InputError(
                f"stability.{key}",
                "finite-element finds its own mechanism, which cannot be limited; remove this, and "
                "give a little cohesion to any soil whose skin should not slide",
            )
    if (footing := setup.slope.footing) is None:
        return
    if surfaces is not None:
        raise InputError("stability", "no slices are tried under a footing, so it takes no search")
    if footing.settlement is not None:
        _require_stiffness(setup)
