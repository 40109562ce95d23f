"""A program written against a release keeps working: additions pass, and removals fail."""

import json

import pytest

import symidm

from released import surface

RELEASED = json.loads(surface.RECORD.read_text())


def broken(promised, today):
    """A promise that is gone, or a new demand of something that was there."""
    demands = {fact for fact in today if ": needs " in fact and fact.split(":")[0] in promised}
    kept = {fact for fact in promised if ": needs " not in fact}
    return sorted(kept - today) + sorted(demands - set(promised))


def test_names_arguments_and_defaults_stand():
    assert not broken(RELEASED["python"], surface.python_facts())


def test_commands_and_flags_stand():
    assert not broken(RELEASED["commands"], surface.command_facts())


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    surface.write_inputs(folder)
    return folder


@pytest.mark.slow_if("reproduce", "partition --lexis", ".* --digits", ".* --contrast")
@pytest.mark.parametrize("line", [key for key in RELEASED if key not in ("python", "commands")])
def test_json_keys_stand(line, inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    assert not broken(RELEASED[line], surface.json_facts(line))


@pytest.mark.slow_unless(".*faults[01]")
@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda source, *, sex=None, encoding=None, more=1: None, []),
        (lambda source, *, sex=None, encoding="ascii": None, ["load_model: encoding = None"]),
        (lambda source, *, sex=None, encoding=None, more: None, ["load_model: needs more"]),
        (lambda *, source, sex=None, encoding=None: None, ["load_model: argument 0 is source"]),
        (
            lambda source, *, sex=None: None,
            ["load_model: encoding = None", "load_model: takes encoding"],
        ),
    ],
)
def test_only_an_addition_passes(changed, faults, monkeypatch):
    monkeypatch.setattr(symidm, "load_model", changed, raising=False)
    assert broken(RELEASED["python"], surface.python_facts()) == faults
