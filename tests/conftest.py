import os
import subprocess
import sys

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
import sys
import numpy as np
import rigpipe
from rigpipe.methods.registry import get_method
from rigpipe.pipeline.render import warm_up

y, x = np.mgrid[:16, :16]
for name in sys.argv[1:]:
    warm_up(get_method(name), "uint16")
    rigpipe.Rectifier(x, y, (16, 16), method=name)(np.zeros((16, 16), np.float32), 0.01)
"""


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Fills Numba's cache first, or every test process and node would compile the same kernels."""
    groups = ["fast", "best"], ["paper"]
    for process in [subprocess.Popen([sys.executable, "-c", COMPILE, *each]) for each in groups]:
        process.wait()


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    os.environ["RIGPIPE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
