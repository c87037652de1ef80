"""Padding changes no value, and lets similar problems share their compiled programs."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import slopejax as sj
from slopejax._arrays import pad_to, with_zeros
from slopejax.execution import _sizes, _streams
from slopejax.execution._sizes import size_for
from slopejax.execution._streams import draw_samples
from slopejax.reliability import _failures
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder import _linearisation, _stream
from slopejax.reliability.ladder._stream import Stream
from slopejax.reliability.sampling import _counting
from slopejax.site._build import build_site
from slopejax.site._padded import padded
from slopejax.stability.batched import _tabulate
from slopes import GROUND, example_slope, uniform


@pytest.fixture
def no_sizes_yet(tmp_path, monkeypatch):
    monkeypatch.setattr(_sizes, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(_sizes, "_sizes", {})


def test_a_table_keeps_its_size_while_that_fits_in_this_process_and_the_next(
    no_sizes_yet, tmp_path
):
    first = size_for(("rows",), 1000)
    assert 1050 < first < 1150
    assert [size_for(("rows",), needed) for needed in (800, first)] == [first, first]
    assert size_for(("rows",), first + 1) > first > size_for(("rows",), 500)
    assert size_for(("cells",), 900) != first
    _sizes._sizes.clear()
    assert size_for(("rows",), 900) == first
    _sizes._sizes.clear()
    for record in (tmp_path / "sizes").iterdir():
        record.write_bytes(b"\xff-3 1e9")
    assert 900 <= size_for(("rows",), 900) < first


def layered_fields():
    rough, dipping = sj.Exponential((12, 3)), sj.Exponential((20, 5), dip=15)
    upper = sj.Soil(
        unit_weight=sj.Normal(19, cov=0.1, spatial=dipping),
        cohesion=sj.LogNormal(12, cov=0.3, spatial=rough, tests=5),
        friction_angle=sj.LogNormal(25, cov=0.2, spatial=rough),
        correlation={("cohesion", "friction_angle"): -0.5},
    )
    lower = sj.Soil(
        unit_weight=sj.Normal(18, cov=0.05),
        cohesion=sj.LogNormal(20, cov=0.3, spatial=sj.Exponential((np.inf, 2))),
        friction_angle=sj.LogNormal(20, cov=0.1),
        top=[(0, 3), (14, 4), (30, 9)],
    )
    return replace(uniform(GROUND), soils=[upper, lower])


@pytest.mark.parametrize("name", ["layers", "seepage-thick-core", "conditioned"])
def test_a_padded_site_has_the_same_soil_and_water_at_every_point(name, float64):
    site = build_site(layered_fields() if name == "layers" else example_slope(name))[0]
    larger, random = padded(site), np.random.default_rng(0)
    assert larger.dimension > site.dimension or site.section.soil_water.heads
    u = random.standard_normal((larger.dimension, 3))
    x, y = (random.uniform(-0.05, 1.05, 500) * most for most in site.section.ground.max(axis=0))

    @jax.jit
    def read(site):
        state = site.realise(u[: site.dimension])
        head, water = site.section.water_at(x, y, y + 1, 0 * y + 1)
        soil = [site.state_at(state, x, y, smooth=smooth) for smooth in (False, True)]
        return soil, state.actions, state.clipped, head, water and water.pressure_head

    for true, same in zip(*map(jax.tree.leaves, (read(site), read(larger))), strict=True):
        np.testing.assert_allclose(same, true, rtol=1e-9, atol=1e-9)


def test_a_padded_set_gives_the_values_and_gradients_of_the_true_one(float64):
    model = sj.limit_state(layered_fields(), resolution=sj.Resolution(surfaces=300, slices=12))
    larger = sampling_of(model).padded()
    assert larger.dimension > model.dimension
    u = np.random.default_rng(0).standard_normal(larger.dimension)

    @jax.jit
    def read(model):
        return jax.value_and_grad(model.margin)(u[: model.dimension], 7), model.margins(
            u[: model.dimension]
        )

    ((value, gradient), margins), ((same, longer), more) = read(model), read(larger)
    np.testing.assert_allclose(same, value, rtol=1e-9)
    np.testing.assert_allclose(longer, with_zeros(gradient, len(u)), atol=1e-12)
    np.testing.assert_allclose(more, pad_to(np.asarray(margins), len(more)), atol=1e-9)


@pytest.mark.parametrize("count", [8, 20, 64])
def test_padding_changes_no_sample(count):
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((150, count)))[0].T
    stream = Stream(3, 150, directions.astype(np.float32), plain_until=0, padded_dimension=170)
    z, a = np.split(draw_samples(3, np.arange(5), 150 + count), [150])
    expected = z + directions.T @ (a - directions @ z)
    np.testing.assert_allclose(stream.samples(np.arange(5)), expected, atol=1e-5)


def test_a_raised_crest_compiles_nothing_in_sampling(no_sizes_yet, monkeypatch):
    calls = []

    def signatures_in(slope, samples):
        calls.clear()
        model = sj.limit_state(slope)
        sj.monte_carlo(model, samples, subsample=64, discretisation=False)
        return set(calls)

    def noting(name, program):
        def call(*arguments):
            leaves, structure = jax.tree.flatten(arguments)
            calls.append((name, structure, *(getattr(leaf, "shape", leaf) for leaf in leaves)))
            return program(*arguments)

        return call

    for module, name in (
        (_counting, "judged"),
        (_counting, "sifted"),
        (_failures, "_examine_tile"),
        (_linearisation, "_gradients"),
        (_stream, "_drawn"),
        (_streams, "_normals"),
        (_tabulate, "_fixed_coefficients"),
    ):
        monkeypatch.setattr(module, name, noting(name, getattr(module, name)))
    slope = example_slope("cho-frictional")
    ground = np.array(slope.ground)
    ground[ground[:, 1] == ground[:, 1].max(), 1] += 0.2
    first = signatures_in(slope, 70_000)
    assert len({call[0] for call in first}) == 7
    assert signatures_in(replace(slope, ground=ground.tolist()), 90_000) <= first
