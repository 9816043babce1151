import os
import subprocess
import sys

import pytest

from tests.cases import ROOT


@pytest.mark.slow
def test_on_two_devices():
    # The number of devices is fixed when JAX starts.
    command = [sys.executable, "-m", "pytest", "-m", "", "tests/devices/on_two_devices.py"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]
