import os
import subprocess
import sys

KERNELS = "from rigpipe.methods.compiling import kernel\n" + "".join(
    f"@kernel\ndef set{n}(a):\n    a[{n}] = {n}\n" for n in range(6)
)
PROGRAM = """
import numpy as np
from numba.core import event
from rigpipe.methods.compiling import announce_compiling, load_kernels
import made

def work():
    for n in range(6):
        getattr(made, f"set{n}")(a)

a = np.zeros(6)
announce_compiling(lambda _: print("announced"))
with event.install_recorder("numba:compile") as recorder:
    load_kernels(work)
assert not a.any()
work()
assert a.tolist() == [0, 1, 2, 3, 4, 5]
print(*(e.data["dispatcher"].__name__ for _, e in recorder.buffer if e.is_start))
"""


CACHED_ONLY = """
import sys
import numpy as np
from rigpipe.methods.compiling import NotCompiled, cached_only
import made

a = np.zeros(6)
try:
    with cached_only():
        made.set1(a)
    print(a[1], "numba.np.arraymath" in sys.modules)
except NotCompiled:
    made.set1(a)
    print("compiled")
"""


def test_a_cached_kernel_loads_without_the_compiler(tmp_path):
    (tmp_path / "made.py").write_text(KERNELS)
    command = [sys.executable, "-c", CACHED_ONLY]
    said = [subprocess.check_output(command, cwd=tmp_path, text=True) for _ in range(2)]
    assert said == ["compiled\n", "1.0 False\n"]


def test_processes_that_start_together_compile_each_kernel_once_between_them(tmp_path):
    (tmp_path / "made.py").write_text(KERNELS)
    how = {"cwd": tmp_path, "text": True, "env": {**os.environ, "RIGPIPE_CACHE": str(tmp_path)}}
    command = [sys.executable, "-c", PROGRAM]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, **how) for _ in range(2)]
    said = [word for process in both for word in process.communicate(timeout=120)[0].split()]
    assert [process.returncode for process in both] == [0, 0] and "announced" in said
    assert sorted(word for word in said if word.startswith("set")) == [f"set{n}" for n in range(6)]
    assert subprocess.check_output(command, **how).split() == []
