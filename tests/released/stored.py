"""Unpacks the files that the releases wrote, and repeats the runs that they made."""

import json
import os
import re
import shutil
import socket
import subprocess
import tomllib
from pathlib import Path
from typing import NamedTuple

from tests.cluster import RIGPIPE, Cluster, free_port

HERE = Path(__file__).parent
RELEASES = "12ce3b5", "fdc5ddc"  # oldest first
FOLDER = "<FOLDER>"  # stands for the inputs' absolute path
MTIME_NS = 1_700_000_000 * 10**9  # of every raw, as the manifests' stamps have it


class Run(NamedTuple):
    """Says how a release made its expected/`name`."""

    release: str
    name: str
    command: str  # the arguments of `rigpipe`, but for --out, --workers and --host
    live: bool = False
    status: int = 0
    earlier: str = ""  # a stored output folder that it reads, as "earlier"

    def __str__(self):
        return f"{self.release}/{self.name}"

    def stored(self, state):
        """Returns its output folder in one state: expected, unfinished or finished."""
        return HERE / self.release / state / self.name

    @property
    def is_video(self):
        return "--format mp4" in self.command

    @property
    def begun(self):
        """The stored folder that it goes on from, or None."""
        return next(filter(Path.exists, map(self.stored, ("unfinished", "finished"))), None)


RUNS = [
    Run("12ce3b5", "every-key", "run every-key.toml --method paper --color linear --frames 1"),
    Run("12ce3b5", "recording", "run recording --color linear"),
    Run(
        "12ce3b5",
        "python-source",
        "run python-source.toml --color sensor --behind wait",
        live=True,
        status=1,  # for the frame that the source reports as lost
    ),
    Run("12ce3b5", "stills", "run init.toml --frames 3"),
    Run("12ce3b5", "video", "run init.toml --format mp4 --rate 2"),
    Run("12ce3b5", "launch", "launch launch.toml", live=True),
    Run("fdc5ddc", "mosaics", "run mosaics.toml --method paper --tone filmic"),
    Run(
        "fdc5ddc",
        "stills",
        "run shots.toml --source tuesday --panorama --parallax --layer-parallax --name-by shot "
        "--temporal 2 --place",
    ),
    Run("fdc5ddc", "video", "run video.toml --panorama --format mp4 --rate 2"),
    Run("fdc5ddc", "live-stills", "run live.toml --panorama --temporal 2 --behind wait", live=True),
    Run("fdc5ddc", "live-video", "run live.toml --panorama --format mp4 --behind wait", live=True),
    Run(
        "fdc5ddc",
        "recording",
        "run tape --only-panorama --temporal 2 --neighbors-as earlier",
        earlier="finished/live-stills",
    ),
    Run("fdc5ddc", "launch", "launch launch-shots.toml", earlier="expected/stills"),
]


def stored_json(release, name):
    return json.loads((HERE / release / name).read_text())


def unpack_inputs(release, folder):
    """Copies a release's inputs and all earlier ones, with the names, modes and times they had."""
    for each in RELEASES[: RELEASES.index(release) + 1]:
        shutil.copytree(HERE / each / "inputs", folder, dirs_exist_ok=True)
    for path in list(folder.rglob("*")):
        os.utime(path, ns=(MTIME_NS, MTIME_NS))
        if path.suffix == ".key":
            path.chmod(0o600)
        if path.name.endswith(".py.txt"):
            path.rename(path.with_suffix(""))
    return folder.resolve()


def unpack_output(stored, inputs, to):
    """Copies a stored output folder, as if it had been made from the files in `inputs`."""
    out = shutil.copytree(stored, inputs / to, dirs_exist_ok=True)
    for path in out.glob("*.json*"):
        path.write_text(path.read_text().replace(FOLDER, json.dumps(str(inputs))[1:-1]))
    return out


def unpack_expected(run, inputs, to):
    """Copies the folder that a run ended with. A still that it kept is stored only as it began."""
    if run.begun:
        shutil.copytree(run.begun, inputs / to, ignore=shutil.ignore_patterns(".video"))
    return unpack_output(run.stored("expected"), inputs, to)


def repeat(run, inputs, *flags):
    """Makes a run in `inputs`/out, and returns that folder."""
    if run.earlier:
        unpack_output(HERE / run.release / run.earlier, inputs, "earlier")
    arguments = run.command.split()
    if arguments[0] == "launch":
        _launch(inputs / arguments[1])
    else:
        command = [*RIGPIPE, *arguments, *flags, "--out", "out", "--workers", "1"]
        done = subprocess.run(command, cwd=inputs, capture_output=True, text=True, timeout=280)
        assert done.returncode == run.status, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
    return inputs / "out"


def _launch(file):
    """Runs every host of a launch file on free loopback ports, and receives its stream."""
    with Cluster(file.parent / "logs") as cluster, socket.socket(type=socket.SOCK_DGRAM) as stream:
        stream.bind(("127.0.0.1", 0))
        stream.settimeout(10)
        text, ports = re.subn(r"\b[789]36[01]\b", lambda _: str(free_port()), file.read_text())
        assert ports
        text, streams = re.subn(r"(?<=udp://127\.0\.0\.1:)\d+", str(stream.getsockname()[1]), text)
        file.write_text(text)
        hosts = [host["name"] for host in tomllib.loads(text)["host"]]
        for host in hosts:
            cluster.start(host, "launch", file, "--host", host)
        for host in hosts:
            assert cluster.wait(host, 240) == 0, cluster.log(host)
        if streams:
            assert stream.recv(2**16)[0] == 0x47  # starts each packet of MPEG-TS
