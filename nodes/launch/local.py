"""A whole run on this machine: the same nodes that a cluster runs, on private endpoints."""

from dataclasses import replace

from rigpipe.core.errors import InputError

from ..wire.address import Address, private_folder
from ..wire.keys import Security
from .host import Share
from .supervisor import Node, Supervisor


def run_here(share: Share, listen: str | None) -> int:
    """Fills in the share's cameras and address, and runs it. Returns the exit status."""
    with private_folder() as folder:
        address = Address.parse(listen or f"ipc://{folder}/collector")
        if not (address.path or address.port):
            raise InputError(f"--listen {listen}: others could not know its port. Give a number.")
        security = Security.of(share.key, share.insecure)
        security.check(address)
        if share.metrics:
            security.check_unencrypted(share.metrics, "--metrics")
        share = replace(share, address=address)
        # Workers take longest to start and need no rig, so they load while it is checked.
        workers = [node for node in share.nodes() if node.kind == "worker"]
        return Supervisor(workers, owns_run=True).run(lambda: _other_nodes(share))


def _other_nodes(share: Share) -> list[Node]:
    from rigpipe.pipeline.preflight import check_run
    from rigpipe.rig.model import Rig

    share.options.collector_options()
    sensors = check_run(Rig.load(share.rig), share.options.settings())
    if share.record and not sensors[0].source.live:
        raise InputError(f"{share.rig}: its frames are already stored. Leave out --record.")
    nodes = replace(share, cameras=[sensor.name for sensor in sensors]).nodes()
    return [node for node in nodes if node.kind != "worker"]
