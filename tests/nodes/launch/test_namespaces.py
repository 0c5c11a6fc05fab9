"""Each node on a host of its own, in network namespaces that reach nothing but each other."""

import secrets
import subprocess

import pytest

from tests.cluster import RIGPIPE, manifest, pictures, until
from tests.running import FRAMES, rigpipe, statuses
from tests.support import tool

HOSTS = ("hub", "front", "back", "farm1", "farm2")


class Network:
    def __init__(self):
        self.prefix, self.made = f"rigpipe-{secrets.token_hex(3)}-", []

    def ip(self, host, *arguments):
        subprocess.run([tool("ip"), "-n", self.prefix + host, *arguments], check=True, timeout=30)

    def add(self, host):
        subprocess.run(
            [tool("ip"), "netns", "add", self.prefix + host], check=True, capture_output=True
        )
        self.made.append(self.prefix + host)

    def build(self):
        self.ip("switch", "link", "add", "bridge", "type", "bridge")
        self.ip("switch", "link", "set", "bridge", "up")
        for number, host in enumerate(HOSTS, 1):
            self.add(host)
            far_end = "peer", "name", "eth0", "netns", self.prefix + host
            self.ip("switch", "link", "add", host, "type", "veth", *far_end)
            self.ip("switch", "link", "set", host, "master", "bridge", "up")
            self.ip(host, "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                self.ip(host, "link", "set", device, "up")

    def program(self, host):
        return tool("ip"), "netns", "exec", self.prefix + host, *RIGPIPE


@pytest.fixture
def network():
    made = Network()
    try:
        made.add("switch")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode().strip()}")
    try:
        made.build()
        yield made
    finally:
        for name in made.made:
            subprocess.run([tool("ip"), "netns", "delete", name], check=True)


@pytest.mark.long
def test_cut_links_heal_and_the_pictures_are_those_of_one_machine(
    network, small_rig, calm_pictures, cluster, tmp_path
):
    assert rigpipe("keygen", *HOSTS[1:], "--out", tmp_path / "keys").returncode == 0
    launch, out = tmp_path / "launch.toml", tmp_path / "out"
    launch.write_text(f"""
        rig = "{small_rig}"
        out = "out"
        address = "tcp://192.0.2.1:7360"
        keys = "keys"
        run = {{ pace = true, rate = 2, timeout = 3 }}
        host = [
            {{ name = "hub", collector = true }},
            {{ name = "front", ingest = ["front"] }},
            {{ name = "back", ingest = ["back"], ingest_port = 7361 }},
            {{ name = "farm1", workers = 1 }},
            {{ name = "farm2", workers = 1 }},
        ]
    """)
    for host in HOSTS:
        cluster.start(host, "launch", launch, "--host", host, program=network.program(host))
    until(lambda: manifest(out) and cluster.log("hub").count(" joined") >= 4)

    for host in ("back", "farm1"):
        network.ip("switch", "link", "set", host, "nomaster")
    until(
        lambda: (
            'lost the ingest of camera "back"' in cluster.log("hub")
            and "lost worker" in cluster.log("hub")
        )
    )
    assert len(manifest(out)) < FRAMES
    cluster.start("doctor", "doctor", launch, "--host", "farm2", program=network.program("farm2"))
    assert cluster.wait("doctor") == 0
    assert 'camera "front" can be reached at tcp://192.0.2.2' in cluster.log("doctor")
    for host in ("back", "farm1"):
        network.ip("switch", "link", "set", host, "master", "bridge")

    assert [cluster.wait(host) for host in ("hub", "front", "back", "farm2")] == [0] * 4
    assert statuses(out) == ["complete"] * FRAMES and pictures(out) == calm_pictures


@pytest.mark.long
def test_an_ingest_on_a_fixed_port_is_reached_over_ipv6(network, small_rig, cluster, tmp_path):
    hosts, launch = HOSTS[:2], tmp_path / "launch.toml"
    launch.write_text(f"""
        rig = "{small_rig}"
        out = "out"
        address = "tcp://[fd00::1]:7360"
        insecure = true
        run = {{ frames = 1 }}
        host = [
            {{ name = "hub", collector = true, workers = 1, ingest = "back", ingest_port = 7361 }},
            {{ name = "front", ingest = "front", ingest_port = 7361 }},
        ]
    """)
    for number, host in enumerate(hosts, 1):
        network.ip(host, "address", "add", f"fd00::{number}/64", "dev", "eth0", "nodad")
        cluster.start(host, "launch", launch, "--host", host, program=network.program(host))
    assert [cluster.wait(host) for host in hosts] == [0, 0]
    assert statuses(tmp_path / "out") == ["complete"]
    assert "joined from tcp://[fd00::2]:7361" in cluster.log("hub")
