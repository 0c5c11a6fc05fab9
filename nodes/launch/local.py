"""Runs a whole pipeline on this machine: the nodes that a cluster runs, on private sockets."""

from dataclasses import replace

from rigpipe.core.errors import InputError

from ..wire.address import Address, private_folder
from ..wire.keys import Security
from .host import HostPlan
from .supervisor import NodeCommand, Supervisor


def run_here(plan: HostPlan, listen: str | None) -> int:
    """Fills in the plan's cameras and address, and runs it. Returns the exit status."""
    with private_folder() as folder:
        address = Address.parse(listen or f"ipc://{folder}/collector")
        if not (address.path or address.port):
            raise InputError(f"--listen {listen}: others could not know its port. Give a number.")
        security = Security.of(plan.key, plan.insecure)
        security.check(address)
        if plan.metrics:
            security.check_unencrypted(plan.metrics, "--metrics")
        plan = replace(plan, address=address)
        # Workers take longest to start and need no rig, so they load while it is checked.
        workers = [node for node in plan.nodes() if node.kind == "worker"]
        return Supervisor(workers, owns_run=True).run(lambda: _other_nodes(plan))


def _other_nodes(plan: HostPlan) -> list[NodeCommand]:
    from rigpipe.pipeline.preflight import check_run
    from rigpipe.rig.model import Rig

    plan.options.collector_options()
    sensors = check_run(Rig.load(plan.rig), plan.options.settings())
    if plan.record and not sensors[0].source.live:
        raise InputError(f"{plan.rig}: its frames are already stored. Leave out --record.")
    nodes = replace(plan, cameras=[sensor.name for sensor in sensors]).nodes()
    return [node for node in nodes if node.kind != "worker"]
