"""Works out the commands that start one host's nodes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..wire.address import EVERYWHERE, Address
from .options import RunOptions
from .supervisor import NodeCommand

_MAX_DEFAULT_WORKERS = 16


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_DEFAULT_WORKERS)


@dataclass(frozen=True)
class HostPlan:
    """Describes one host's part in a run: its collector, ingests and workers."""

    rig: Path
    address: Address  # the collector's
    options: RunOptions
    out: Path | None = None  # given where the collector runs
    cameras: Sequence[str] = ()  # one for each ingest
    workers: int = 0
    key: Path | None = None
    insecure: bool = False
    record: Path | None = None
    ingest_port: int | None = None  # the first ingest's; the others count up, as do metrics ports
    metrics: Address | None = None
    quiet: bool = False

    def nodes(self) -> list[NodeCommand]:
        rig, joining = ["--", str(self.rig)], f"--collector={self.address}"
        nodes: list[NodeCommand] = []

        def add(name: str, kind: str, own: list[str], first_start: Sequence[str] = ()) -> None:
            nodes.append(NodeCommand(name, [kind, *self._common(len(nodes)), *own], first_start))

        if self.out is not None:
            # Restarted, it must resume what it has written, not overwrite it.
            flags = replace(self.options, overwrite=False).arguments()
            own = [f"--out={self.out}", f"--listen={self.address}", *flags, *rig]
            add("the collector", "collector", own, ["--overwrite"] * self.options.overwrite)
        for number in range(self.workers):
            add(f"worker {number + 1}", "worker", [joining])
        for number, camera in enumerate(self.cameras):
            own = [joining, f"--camera={camera}", *self._ingest_flags(number), *rig]
            add(f'the ingest of camera "{camera}"', "ingest", own)
        return nodes

    def _common(self, number: int) -> list[str]:
        flags = [f"--key={self.key}"] if self.key else []
        if self.metrics:
            flags.append(f"--metrics={replace(self.metrics, port=self.metrics.port + number)}")
        return flags + ["--insecure"] * self.insecure + ["--quiet"] * self.quiet

    def _ingest_flags(self, number: int) -> list[str]:
        flags = [f"--record={self.record}"] if self.record else []
        if self.ingest_port:
            host = "127.0.0.1" if self.address.is_private else EVERYWHERE
            flags.append(f"--listen={Address(host, self.ingest_port + number)}")
        # On a camera's own machine, a recording must not depend on the rest of the cluster.
        return flags if self.record and self.out is None else [*flags, "--wait-for-pool"]
