"""Who gets in, and what becomes of nonsense. Every socket here is one of the test's own nodes."""

import stat

import numpy as np
import pytest
import zmq
from rigpipe.nodes import subscribe
from rigpipe.nodes.wire import messages
from rigpipe.nodes.wire.address import Address
from rigpipe.nodes.wire.codec import decode, encode
from rigpipe.nodes.wire.keys import Security, read_key, write_key
from rigpipe.nodes.wire.sockets import Dialer, Traffic

from rigpipe import InputError
from rigpipe.render.identity import rendering_id
from tests.cluster import free_port, pictures, until
from tests.running import edit, rigpipe


@pytest.fixture
def keys(tmp_path):
    assert rigpipe("keygen", "friend", "stranger", "--out", tmp_path / "keys").returncode == 0
    (tmp_path / "keys/stranger.pub").unlink()
    return tmp_path / "keys"


def answer(address, key, server, message, seconds):
    dialer = Dialer(Address.parse(address), key, server, Traffic(), 2**30)
    try:
        dialer.send(message)
        return next(dialer.receive()) if dialer.socket.poll(seconds * 1000) else None
    finally:
        dialer.close()


@pytest.mark.long
def test_only_listed_keys_get_or_send_anything(small_rig, calm_pictures, keys, cluster, tmp_path):
    friend, stranger = (read_key(keys / f"{name}.key") for name in ("friend", "stranger"))
    ingest = f"tcp://127.0.0.1:{free_port()}"
    cluster.collector(small_rig, tmp_path / "out", "--key", keys / "collector.key")
    cluster.ingest(small_rig, "front", "--key", friend.path, "--listen", ingest)
    cluster.ingest(small_rig, "back", "--key", friend.path)
    until(lambda: cluster.log("collector").count("joined from") == 2)

    fetch = messages.Fetch(
        lease=0,
        input=0,
        sensor="front",
        index=0,
        binning=1,
        bands=np.array([[0, 0, 8, 8]], np.int32),
    )
    until(
        lambda: getattr(answer(ingest, friend, friend.public, fetch, 2), "packed", None) is not None
    )
    hello = messages.WorkerHello(name="guest", renderings={"fast": rendering_id("fast")})
    for key in (None, stranger):
        assert answer(ingest, key, friend.public, fetch, 1) is None
        assert answer(cluster.address, key, friend.collector, hello, 1) is None
    with pytest.raises(InputError, match="not admitted"):
        next(subscribe(cluster.address, key=stranger.path, timeout=60))
    cluster.worker("stranger", "--key", stranger.path)
    cluster.worker("keyless")
    assert cluster.wait("stranger") == 2 and "not admitted" in cluster.log("stranger")
    until(lambda: "keys of the same" in cluster.log("keyless"))
    assert "worker" not in cluster.log("collector").replace("a worker", "")
    assert not pictures(tmp_path / "out")

    cluster.worker("newcomer", "--key", write_key(keys, "newcomer"))
    assert cluster.wait("collector") == 0 and pictures(tmp_path / "out") == calm_pictures


def test_nonsense_is_counted_and_dropped_and_the_run_goes_on(
    small_rig, calm_pictures, cluster, tmp_path
):
    ingest = f"tcp://127.0.0.1:{free_port()}"
    cluster.collector(small_rig, tmp_path / "out")
    cluster.ingest(small_rig, "front", "--listen", ingest)
    cluster.ingest(small_rig, "back")
    off_sensor = np.array([[150, 150, 2**30, 2**30]], np.int32)
    nonsense = [
        [b""],
        [b"\xdd\xff\xff\xff\xff"],
        [b"x"] * 2000,
        encode(messages.Result(lease=7, pixels=np.zeros((5, 3), np.uint16))),
        encode(
            messages.Fetch(lease=0, input=0, sensor="front", index=0, binning=1, bands=off_sensor)
        ),
    ]
    with zmq.Context() as context, context.socket(zmq.DEALER) as a, context.socket(zmq.DEALER) as b:
        a.linger = b.linger = 0
        a.rcvtimeo = 60_000
        a.connect(cluster.address)
        b.connect(ingest)
        a.send_multipart(
            encode(messages.WorkerHello(name="liar", renderings={"fast": rendering_id("fast")}))
        )
        a.send_multipart(encode(messages.Credit(count=1)))
        while not isinstance(lease := decode(a.recv_multipart()), messages.Lease):
            a.send_multipart(encode(messages.Heartbeat(time_ns=0)))
        a.send_multipart(
            encode(messages.Result(lease=lease.lease, pixels=np.ones((5, 3), np.uint16)))
        )
        for parts in nonsense:
            a.send_multipart(parts)
            b.send_multipart(parts)
        until(lambda: all("(4 so far)" in cluster.log(name) for name in ("collector", "front")))
    cluster.worker()
    assert cluster.wait("collector") == 0 and pictures(tmp_path / "out") == calm_pictures


def test_secret_keys_are_private_never_replaced_and_never_quoted(keys):
    path = keys / "friend.key"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    key = read_key(path)
    assert key.secret not in repr(key) + (keys / "friend.pub").read_text()
    assert rigpipe("keygen", "friend", "--out", keys).returncode == 2 and read_key(path) == key
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_key(path)
    edit(path, "secret = '", "secret = ")
    with pytest.raises(InputError) as error:
        read_key(path)
    assert key.secret[:10] not in str(error.value)


@pytest.mark.parametrize("text", ["tcp://127.0.0.1:1", "localhost:1", "tcp://[::1]:1", "ipc://a"])
def test_private_addresses_need_no_key(text):
    address = Address.parse(text)
    Security().check(address)
    assert Address.parse(str(address)) == address and address.to_bind().is_private


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example", "0"]
)
def test_other_addresses_need_a_key_or_consent(host):
    address = Address.parse(f"tcp://{host}:7360")
    with pytest.raises(InputError, match="--insecure"):
        Security().check(address)
    Security(insecure=True).check(address)


@pytest.mark.parametrize(
    "text", ["ipc://@abstract", "tcp://127.0.0.1:1;example:2", "udp://a:1", "a:70000"]
)
def test_other_spellings_are_no_addresses(text):
    with pytest.raises(InputError, match="not an address"):
        Address.parse(text)
