import pytest
from rigpipe.nodes.launch.file import Launch

from rigpipe import InputError, Rig
from rigpipe.rig.sensors import sensor_names
from tests.cluster import free_port, pictures
from tests.running import edit, rigpipe
from tests.support import ROOT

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
