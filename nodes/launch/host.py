"""Works out the commands that start one host's nodes, and runs them for `rigpipe run`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from rigpipe.core.errors import InputError
from rigpipe.core.limits import core_count

from ..telemetry.status import EXIT_BAD_INPUT
from ..wire.address import Address, private_folder
from .options import NetworkOptions, RunOptions, as_flags
from .preloading import preloader
from .supervisor import NodeCommand, Supervisor

if TYPE_CHECKING:
    from rigpipe.rig.model import Rig

_MAX_DEFAULT_WORKERS = 16


def default_workers() -> int:
    return min(core_count(), _MAX_DEFAULT_WORKERS)


@dataclass(frozen=True)
class HostPlan:
    """Describes one host's part in a run: its collector, ingests and workers."""

    rig: Path
    address: Address  # the collector's
    options: RunOptions
    network: NetworkOptions
    out: Path | None = None  # given where the collector runs
    cameras: Sequence[str] = ()  # one for each ingest
    workers: int = 0
    record: Path | None = None
    ingest_port: int | None = None  # the first ingest's; the others count up, as do metrics ports
    quiet: bool = False

    def nodes(self) -> list[NodeCommand]:
        rig, joining = ["--", str(self.rig)], f"--collector={self.address}"
        nodes: list[NodeCommand] = []

        def add(name: str, kind: str, own: list[str], first_start: Sequence[str] = ()) -> None:
            nodes.append(NodeCommand(name, [kind, *self._common(len(nodes)), *own], first_start))

        if self.out is not None:
            # Restarted, it must resume what it has written, not overwrite it.
            flags = as_flags(replace(self.options, overwrite=False))
            own = [f"--out={self.out}", f"--listen={self.address}", *flags, *rig]
            add("the collector", "collector", own, ["--overwrite"] * self.options.overwrite)
        for number in range(self.workers):
            add(f"worker {number + 1}", "worker", [joining])
        for number, camera in enumerate(self.cameras):
            own = [joining, f"--camera={camera}", *self._ingest_flags(number), *rig]
            add(f'the ingest of camera "{camera}"', "ingest", own)
        return nodes

    def run(self, rig: "Rig | None", owns_run: bool) -> int:
        """Runs the nodes, and returns the exit status. A host of only workers may lack the rig."""
        status = Supervisor(self.nodes(), owns_run).run(preloader(self.options, rig))
        # The run's last message is its collector's, which does not know of the recording.
        if self.record and status != EXIT_BAD_INPUT and any(self.record.glob("*.mcap")):
            print(f"The recording is in {self.record / '*.mcap'}")
        return status

    def _common(self, number: int) -> list[str]:
        network = self.network
        if network.metrics is not None:
            first = Address.parse(network.metrics)
            network = replace(network, metrics=str(replace(first, port=first.port + number)))
        return as_flags(network) + ["--quiet"] * self.quiet

    def _ingest_flags(self, number: int) -> list[str]:
        flags = [f"--record={self.record}"] if self.record else []
        if self.options.source is not None:
            flags.append(f"--source={self.options.source}")
        if self.ingest_port:
            flags.append(f"--listen={self.address.for_peer(self.ingest_port + number)}")
        # On a camera's own machine, a recording must not depend on the rest of the cluster.
        return flags if self.record and self.out is None else [*flags, "--wait-for-pool"]


def run_here(plan: HostPlan, listen: str | None) -> int:
    """Fills in the plan's cameras and address, and runs it. Returns the exit status."""
    with private_folder() as folder:
        address = Address.parse(listen or f"ipc://{folder}/collector")
        if not (address.path or address.port):
            raise InputError(f"--listen {listen}: others could not know its port. Give a number.")
        plan.network.security.check(address)
        plan.network.metrics_address()
        rig, cameras = _checked_rig(plan)
        return replace(plan, address=address, cameras=cameras).run(rig, owns_run=True)


def _checked_rig(plan: HostPlan) -> tuple["Rig", list[str]]:
    """Loads the rig, and returns it with its sensors' names."""
    from rigpipe.pipeline.settings import check_run
    from rigpipe.rig.model import Rig

    plan.options.collector_options()
    rig = Rig.load(plan.rig, plan.options.source)
    sensors = check_run(rig, plan.options.settings())
    if plan.record and not sensors[0].source.live:
        raise InputError(f"{plan.rig}: its frames are already stored. Leave out --record.")
    return rig, [sensor.name for sensor in sensors]
