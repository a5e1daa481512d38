"""The command inside the test's own process, which spares a second of imports for each run."""

import json
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from drivers.errors import InputError
from monitor.cli import build_app


def vumon(*args, status=0):
    try:
        run = CliRunner().invoke(build_app(), list(map(str, args)), catch_exceptions=False)
    except InputError as error:
        assert status == 2, error
        return SimpleNamespace(stdout="", stderr=str(error))
    assert run.exit_code == status, run.output
    return run


def vumon_json(*args):
    return json.loads(vumon(*args, "--json").stdout, parse_constant=pytest.fail)
