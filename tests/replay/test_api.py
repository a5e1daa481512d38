import re
import subprocess
import sys

import numpy as np
import pytest

from monitor import api
from tests.support.basics import ROOT, vumon, vumon_json


def test_the_documented_example_prints_what_the_page_shows():
    code, printed = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.stderr, run.stdout) == ("", printed)


def test_replay_returns_what_the_command_prints(tmp_path):
    vumon("simulate", "--output", tmp_path / "a.csv", "--duration", "3m")
    assert api.replay(tmp_path / "a.csv", last_s=60) == vumon_json(
        "replay", tmp_path / "a.csv", "--last", "1m"
    )


@pytest.mark.parametrize(
    ("time_s", "voltage_v", "message"),
    [
        ([0, 1, 1], np.ones((3, 3), complex), "time_s: give two or more rising"),
        ([0, 1, np.nan], np.ones((3, 3), complex), "time_s"),
        ([0, 1, 2], np.ones((3, 3)), "voltage_v: give complex phasors"),
        ([0, 1, 2, 3], np.ones((3, 4), complex), r"shape \(4, 3\)"),
    ],
)
def test_wrong_arrays_are_refused_by_name(time_s, voltage_v, message):
    with pytest.raises(api.InputError, match=message):
        api.analyse(time_s, voltage_v, {})
