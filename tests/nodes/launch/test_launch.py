import subprocess
import sys

import pytest
from rigpipe.nodes.launch.file import Launch
from rigpipe.nodes.wire.address import EVERYWHERE, Address

from rigpipe import InputError, Rig
from rigpipe.rig.sensors import sensor_names
from tests.cluster import free_port, pictures
from tests.running import edit, rigpipe
from tests.support import ROOT, tool

LAUNCH = """format = 1
rig = "rig.toml"
out = "-odd 'folder'"

[run]
frames = 2
denoise = 1.0

[[host]]
name = "here"
collector = true
ingest = ["front", "back"]
workers = 1
"""


@pytest.fixture
def launch(own_rig):
    path = own_rig.with_name("launch.toml")
    path.write_text(f'address = "tcp://127.0.0.1:{free_port()}"\n{LAUNCH}', encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "path", sorted((ROOT / "launch").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_examples_give_each_camera_of_their_rig_an_ingest(path):
    plan = Launch.load(path)
    plan.check_ingests(sensor_names(Rig.load(plan.rig)))
    kinds = [node.kind for host in plan.hosts for node in plan.plan_of(host).nodes()]
    assert kinds.count("collector") == 1 and "worker" in kinds


def test_a_host_runs_its_share(launch, calm_pictures):
    launch.write_bytes(launch.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert rigpipe("launch", launch.name, cwd=launch.parent).returncode == 0
    made = pictures(launch.parent / "-odd 'folder'")
    assert len(made) == 4 and made.items() <= calm_pictures.items()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("workers", "wrokers", 'Did you mean "workers"'),
        ("denoise", "denois", 'Did you mean "denoise"'),
        ("1.0", "1,5", "decimal comma"),
        ("1.0", "-3", "out of range"),
        ("127.0.0.1", "192.0.2.1", "keygen"),
        ("collector = true", "", "exactly one"),
        ('"back"', '"bakc"', 'Did you mean "back"'),
        (', "back"', "", '"back" has 0 ingests'),
        ("format = 1", "format = 7", "Upgrade"),
        ("workers = 1", 'workers = "many"', 'give 0 to 1024, or "auto"'),
        ("workers = 1", "workers = true", 'give 0 to 1024, or "auto"'),
        ("denoise = 1.0", 'source = ""', "source is empty"),
    ],
)
def test_a_mistake_is_named_with_its_mend(launch, old, new, said):
    edit(launch, old, new)
    with pytest.raises(InputError, match=f"launch.toml.*{said}"):
        Launch.load(launch).check_ingests({"front": "front", "back": "back"})


def test_the_doctor_estimates_a_sound_rig_and_lists_each_fault_of_an_unsound_one(launch, own_rig):
    done = rigpipe("doctor", launch, "--rate", 30)
    assert done.returncode == 0 and "cores" in done.stdout and "Mbit/s" in done.stdout
    edit(own_rig, 'source = "back"', 'source = "gone"')
    edit(launch, "format = 1", 'keys = "keys"')
    done = rigpipe("doctor", launch)
    faults = [line for line in done.stdout.splitlines() if line.startswith("FAULT")]
    assert done.returncode == 2 and len(faults) == 2
    assert "gone" in faults[0] and "collector.key" in faults[1]


def test_choices_take_any_case_numbers_take_quotes_and_every_node_gets_the_source(launch):
    edit(launch, "denoise = 1.0", 'format = "TIFF"\nnoise = "Auto"\nsource = "day 2"')
    edit(launch, "workers = 1", 'workers = "2"\ningest_port = "7361"')
    described = Launch.load(launch)
    assert described.options.settings().output.format == "tiff"
    nodes = described.plan_of(described.host("here")).nodes()
    assert [node.kind for node in nodes] == ["collector", "worker", "worker", "ingest", "ingest"]
    for node in nodes[0], *nodes[3:]:
        assert f"--source={launch.parent / 'day 2'}" in node.arguments
    edit(launch, '"2"', '"AUTO"')
    assert Launch.load(launch).hosts[0].workers == "auto"


@pytest.mark.parametrize(
    ("collector", "listen"),
    [
        ("127.0.0.1", "127.0.0.1"),
        ("192.0.2.1", "0.0.0.0"),
        ("[::1]", "[::1]"),
        ("[2001:db8::1]", "[::]"),
    ],
)
def test_an_ingest_listens_in_the_collectors_address_family(launch, collector, listen):
    edit(launch, "127.0.0.1", collector)
    edit(launch, "format = 1", "insecure = true")
    edit(launch, "workers = 1", "ingest_port = 7361")
    described = Launch.load(launch)
    arguments = described.plan_of(described.host(None)).nodes()[-1].arguments
    assert f"--listen=tcp://{listen}:7362" in arguments
    # An ingest tells workers its own address in place of EVERYWHERE.
    assert (Address.parse(f"{listen}:1").host == EVERYWHERE) != described.address.is_private


@pytest.mark.parametrize("unit", ["rigpipe@.service", "rigpipe-worker@.service"])
def test_systemd_finds_no_fault_in_a_unit(unit, tmp_path):
    text = (ROOT / "launch" / unit).read_text()
    (tmp_path / unit).write_text(text.replace("/opt/rigpipe/bin/rigpipe", sys.executable))
    command = tool("systemd-analyze"), "verify", tmp_path / unit
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "rigpipe" not in done.stdout + done.stderr
