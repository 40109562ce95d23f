"""Running the command line in tests."""

import json

import pytest
from click.testing import CliRunner

from symidm.cli.main import main


def run(*arguments):
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))
