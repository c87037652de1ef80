"""Programs written against the last release keep working."""

import json
from pathlib import Path

import pytest

import interface

RELEASED = json.loads((Path(__file__).parent / "released" / "interface.json").read_text("utf-8"))
NOW = interface.names()


@pytest.mark.parametrize("owner", sorted({name.split(".")[0] for name in RELEASED["names"]}))
def test_a_name_keeps_its_members_and_their_arguments(owner):
    for name, released in RELEASED["names"].items():
        if name.split(".")[0] != owner:
            continue
        # Every released call gave a required argument, so that may gain a default.
        required = [each[:2] for each in released if each[2] == "required"]
        now = [[*each[:2], "required"] if each[:2] in required else each for each in NOW[name]]
        by_position = [each for each in released if "POSITIONAL" in each[1]]
        assert now[: len(by_position)] == by_position, name
        assert [each for each in released if each not in now] == [], name
        assert [each for each in now if each not in released and each[2] == "required"] == [], name


def test_each_command_keeps_its_flags():
    now = interface.flags()
    assert {name: set(flags) - set(now[name]) for name, flags in RELEASED["flags"].items()} == {
        name: set() for name in RELEASED["flags"]
    }


@pytest.mark.parametrize(
    "run",
    [
        pytest.param(run, marks=[] if run == "monte-carlo" else pytest.mark.slow)
        for run in RELEASED["keys"]
    ],
)
def test_a_result_keeps_its_keys(run):
    assert set(RELEASED["keys"][run]) - set(interface.keys(run)) == set()
