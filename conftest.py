"""What the Python tests share. `scripts/test` installs what they need, and names the command in ECMFIT_BIN."""

import json
import os
import subprocess

import pytest

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in a scratch folder, which is also the working directory, and gives its JSON."""
    monkeypatch.chdir(tmp_path)

    def run(line, *arguments):
        command = [os.environ["ECMFIT_BIN"], *line.split(), *arguments, "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run
