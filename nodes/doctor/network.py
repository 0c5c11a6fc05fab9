"""Checks keys, whether a running collector and its ingests answer, and how their clocks differ."""

import socket
import time
from collections.abc import Sequence

import zmq

from rigpipe.core.errors import InputError

from ..wire.address import EVERYWHERE, Address
from ..wire.codec import OtherVersion
from ..wire.keys import Security, admitted_keys
from ..wire.messages import IngestReport, Probe, ProbeReply, Refuse
from ..wire.sockets import Dialer, Traffic
from .findings import Findings

_SECONDS = 3.0
_PROBES = 5
_TOLERABLE_OFFSET = 0.005


def check_security(
    address: Address, security: Security, to_admit: Sequence[str] | None, findings: Findings
) -> None:
    """Checks this host's key. On the collector's host, `to_admit` names the other hosts."""
    if security.key is None:
        if address.is_private:
            findings.ok(f"{address} is open to this machine alone, and needs no keys")
        else:
            findings.warn(f"anyone who can reach {address} can read and send pixels")
        return
    findings.ok(f"{security.key.path} is valid, and private")
    if to_admit is not None:
        folder = security.key.path.parent
        findings.ok(f"{len(admitted_keys(folder))} keys are admitted")
        for name in to_admit:
            if not (folder / f"{name}.pub").exists():
                findings.fault(
                    f'host "{name}" is not admitted: {folder} has no {name}.pub. '
                    "Make it with `rigpipe keygen`."
                )


def check_collector(
    address: Address, security: Security, rig: str | None, is_ours: bool, findings: Findings
) -> None:
    """Probes the collector. `rig` is this host's fingerprint; `is_ours` says that it runs here."""
    answer = _probe(address, security)
    if answer is None:
        text = f"no collector answers at {address}"
        if is_ours:
            findings.note(f"{text} yet")
        else:
            findings.fault(f"{text}. Start it, and check the address, the firewall and the keys.")
        return
    report, offset, round_trip = answer
    findings.ok(
        f"the collector answers in {round_trip * 1e3:.1f} ms, with {report.workers} workers"
    )
    if rig is not None and report.rig != rig:
        findings.fault("the collector has another rig. Copy its rig and calibration files here.")
    _check_clock("this machine's clock", -offset, round_trip / 2, findings)
    for ingest in report.ingests:
        _check_ingest(ingest, address, findings)


def _probe(address: Address, security: Security) -> tuple[ProbeReply, float, float] | None:
    """Returns the reply, the collector's clock offset and the quickest round trip, in seconds."""
    key, answers = security.key, []
    security.check(address)
    dialer = Dialer(address, key, key.collector if key else None, Traffic(), 2**20)
    try:
        for _ in range(_PROBES):
            sent = time.time_ns()
            dialer.send(Probe())
            if not dialer.socket.poll(round(_SECONDS * 1000)):
                break
            got = time.time_ns()
            for message in dialer.receive():
                if isinstance(message, Refuse):
                    raise OtherVersion(message.reason)
                if isinstance(message, ProbeReply):
                    offset = (message.time_ns - (sent + got) // 2) / 1e9
                    answers.append((message, offset, (got - sent) / 1e9))
        if dialer.failure_events() & zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise InputError(
                f"the collector at {address} does not admit this key. Put its .pub file beside "
                "collector.key."
            )
    except OtherVersion as error:
        raise InputError(f"the collector at {address} turns this machine away: {error}") from None
    finally:
        dialer.close()
    return min(answers, key=lambda answer: answer[2], default=None)


def _check_ingest(ingest: IngestReport, collector: Address, findings: Findings) -> None:
    address, who = Address.parse(ingest.address), f'the ingest of camera "{ingest.sensor}"'
    if not address.path:
        host = collector.to_connect().host if address.host == EVERYWHERE else address.host
        try:
            socket.create_connection((host or "127.0.0.1", address.port), _SECONDS).close()
        except OSError as error:
            findings.fault(
                f"workers here cannot reach {who} at {address}: {error.strerror or error}. "
                "Open that port, and fix it with ingest_port."
            )
        else:
            findings.ok(f"{who} can be reached at {address}")
    if ingest.clock_offset is not None:
        _check_clock(f"the clock of {who}", ingest.clock_offset, 0.0, findings)


def _check_clock(whose: str, offset: float, uncertainty: float, findings: Findings) -> None:
    text = f"{whose} is {offset * 1e3:+.1f} ms from the collector's"
    if abs(offset) - uncertainty > _TOLERABLE_OFFSET:
        findings.warn(f"{text}. Live runs correct for that, but chrony or PTP is more exact.")
    else:
        findings.ok(text)
