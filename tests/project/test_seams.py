"""The rules of the architecture that import-linter cannot see."""

import ast
import dataclasses
import functools
import graphlib
import inspect
import re
import types
import typing
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from jaxtyping import AbstractArray, jaxtyped

import interface
import slopejax as sj
from slopejax.surfaces._paths import Path as SurfacePath
from slopejax.surfaces._slicing import Slices
from slopes import small_model

PACKAGE = Path(__file__).parents[2] / "slopejax"
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")
}
UNIONS = typing.Union, types.UnionType
OF_THE_STANDARD_LIBRARY = {"_asdict", "_exit", "_fields", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_THE_STANDARD_LIBRARY


def members(tree):
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in kind.body:
            yield getattr(node, "name", None) or getattr(getattr(node, "target", None), "id", "")


def is_own(node):
    return ast.unparse(node.value) in ("self", "cls", "super()")


def test_no_folder_uses_a_private_attribute_of_another():
    defined = {(path.parts[0], name) for path, tree in MODULES.items() for name in members(tree)}
    crossing = [
        f"{path}:{node.lineno} {ast.unparse(node)}"
        for path, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and is_private(node.attr) and not is_own(node)
        if (path.parts[0], node.attr) not in defined
    ]
    assert crossing == []


def test_no_modules_import_one_another_in_a_circle():
    """Not even within a function, or for types alone. `_display` is the one door up to the figures."""
    graph = {
        ".".join(("slopejax", *path.with_suffix("").parts)): {
            node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)
        }
        for path, tree in MODULES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(MODULES)


def test_each_public_argument_is_in_its_docstring():
    missing = []
    for name, arguments in interface.names().items():
        item = functools.reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sj)
        owners = item.__mro__ if inspect.isclass(item) else [item]
        text = " ".join(inspect.getdoc(owner) or "" for owner in owners)
        words = (argument for argument, *_ in arguments if argument not in ("self", "cls"))
        missing += [
            f"{name}: {word}"
            for word in words
            if not re.search(rf"^ +\**{word}:", text, re.MULTILINE)
        ]
    assert missing == []


def modules_in(tree):
    """Every module of a model. A set of surfaces holds its slices and paths as batches; this gives one."""
    if isinstance(tree, Slices | SurfacePath):
        yield jax.tree.map(lambda array: array[0], tree)
        return
    if isinstance(tree, eqx.Module):
        yield tree
    children = jax.tree.leaves(tree, lambda node: node is not tree and isinstance(node, eqx.Module))
    for child in children:
        if isinstance(child, eqx.Module):
            yield from modules_in(child)


@pytest.mark.parametrize(
    "example",
    [
        "cho-frictional",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("road-cut", "conditioned", "lin-footing")
        ),
    ],
)
def test_the_arrays_of_a_model_have_the_shapes_that_they_declare(example):
    checked = 0
    for module in modules_in(small_model(example)):
        with jaxtyped("context"):
            for field in dataclasses.fields(module):
                kinds = (
                    typing.get_args(field.type)
                    if typing.get_origin(field.type) in UNIONS
                    else [field.type]
                )
                shaped = tuple(
                    k for k in kinds if isinstance(k, type) and issubclass(k, AbstractArray)
                )
                if shaped and (value := getattr(module, field.name)) is not None:
                    assert isinstance(np.asarray(value), shaped), (
                        f"{type(module).__name__}.{field.name}"
                    )
                    checked += 1
    assert checked > 30
