"""Runs real nodes as processes, for tests and benchmarks. It ends only what it started."""

import contextlib
import hashlib
import json
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

RIGPIPE = (sys.executable, "-P", "-m", "rigpipe.nodes")


class Cluster:
    """Starts named processes round one collector, logs them, and kills them on exit."""

    def __init__(self, logs: Path) -> None:
        self.address = f"tcp://127.0.0.1:{free_port()}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._commands: dict[str, list[str]] = {}
        self._logs = logs
        logs.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait()

    def start(
        self, name: str, *arguments: object, program: Sequence[str] = RIGPIPE
    ) -> "subprocess.Popen[bytes]":
        self._commands[name] = [*program, *map(str, arguments)]
        return self.restart(name)

    def restart(self, name: str) -> "subprocess.Popen[bytes]":
        if name in self.processes:
            self.processes[name].kill()
            self.processes[name].wait()
        with (self._logs / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                self._commands[name], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self.processes[name]

    def collector(self, rig: Path, out: Path, *flags: object, **how: Any) -> Any:
        return self.start(
            "collector", "collector", rig, "--out", out, "--listen", self.address, *flags, **how
        )

    def worker(self, name: str = "worker", *flags: object, **how: Any) -> Any:
        return self.start(name, "worker", "--collector", self.address, *flags, **how)

    def ingest(self, rig: Path, camera: str, *flags: object, **how: Any) -> Any:
        return self.start(
            camera, "ingest", rig, "--camera", camera, "--collector", self.address, *flags, **how
        )

    def log(self, name: str) -> str:
        return (self._logs / f"{name}.log").read_text()

    def wait(self, name: str, seconds: float = 120) -> int:
        """Returns a process's exit status, or raises TimeoutError with every process's log."""
        try:
            return self.processes[name].wait(seconds)
        except subprocess.TimeoutExpired:
            logs = "\n".join(f"--- {each}\n{self.log(each)[-2000:]}" for each in self.processes)
            raise TimeoutError(f"{name} is still running\n{logs}") from None


def patched(code: str) -> tuple[str, ...]:
    """Returns a rigpipe command that runs some Python first."""
    return sys.executable, "-P", "-c", f"{code}\nfrom rigpipe.nodes.cli import main\nmain()"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def until(condition: Callable[[], object], seconds: float = 120) -> None:
    """Waits for `condition` to hold, or raises TimeoutError."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not true after {seconds} s")
        time.sleep(0.02)


def manifest(out: Path) -> list[dict[str, Any]]:
    """Returns the manifest's records so far, without a half-written last line."""
    with contextlib.suppress(FileNotFoundError):
        return [
            json.loads(line) for line in (out / "manifest.jsonl").read_bytes().split(b"\n")[:-1]
        ]
    return []


def pictures(out: Path) -> dict[str, str]:
    """Returns a hash of every file in a view's folder, hidden ones too."""
    return {
        str(path.relative_to(out)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sorted(out.glob("*/*"))
    }
