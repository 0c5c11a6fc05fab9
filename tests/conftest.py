import os
import subprocess
import sys
import tempfile

# As the command line does. Set before numpy loads, or its threads would contend with other tests.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


COMPILE = """
import numpy as np
import rigpipe
from rigpipe.methods.compiling import load_kernels
from rigpipe.methods.registry import get_method
from rigpipe.render.kinds import warm_up

warm_up(get_method("fast"), {"view": "uint16", "region": "yuv420p"})
y, x = np.mgrid[:16, :16]
rectify = rigpipe.Rectifier(x, y, (16, 16))
load_kernels(lambda: rectify(np.zeros((16, 16), "f4"), 0))
"""


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Fills Numba's cache first, or every test process and node would compile the same kernels."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "RIGPIPE_CACHE": folder}
        for process in [
            subprocess.Popen([sys.executable, "-c", COMPILE], env=environment) for _ in "ab"
        ]:
            process.wait()


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    os.environ["RIGPIPE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
