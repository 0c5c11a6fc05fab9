"""A whole run on this machine: the same nodes that a cluster runs, on private endpoints."""

from dataclasses import replace

from rigpipe.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of

from .run_options import RunOptions
from .share import Share
from .supervisor import Supervisor
from .wire.address import Address, private_folder
from .wire.keys import Security


def run_here(share: Share, listen: str | None) -> int:
    """Fills in the share's cameras and address, and runs it. Returns the exit status."""
    sensors = check_run(Rig.load(share.rig), share.options)
    if share.record and not sensors[0].source.live:
        raise InputError(f"{share.rig}: its frames are already stored. Leave out --record.")
    with private_folder() as folder:
        address = Address.parse(listen or f"ipc://{folder}/collector")
        if not (address.path or address.port):
            raise InputError(f"--listen {listen}: others could not know its port. Give a number.")
        security = Security.of(share.key, share.insecure)
        security.check(address)
        if share.metrics:
            security.check_unencrypted(share.metrics, "--metrics")
        share = replace(share, address=address, cameras=[sensor.name for sensor in sensors])
        return Supervisor(share.nodes(), owns_run=True).run()


def check_run(rig: Rig, options: RunOptions) -> list[Sensor]:
    """Finds what is unusable before any node starts, so that it is said once."""
    settings = options.settings()
    options.collector_options()
    settings.output.check(rig.views)
    sensors = sensors_of(rig)
    live = [sensor for sensor in sensors if sensor.source.live]
    if stored := [sensor for sensor in sensors if live and sensor not in live]:
        stored[0].check_source()
        raise InputError(
            f'{rig.path}: camera "{live[0].name}" is live, and camera "{stored[0].name}" is '
            "stored. Give all cameras live sources, or all stored ones."
        )
    for sensor in sensors:
        sensor.check_source()
    if live and settings.frames.start:
        raise InputError(f"--frames {options.frames}: a live run has no range. Give a count.")
    return sensors
