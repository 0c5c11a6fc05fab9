"""`--only-panorama` through the real commands."""

import json
import re
import shutil
import urllib.request

import cv2
import numpy as np
import pytest
from rigpipe.nodes import subscribe

from tests.cluster import free_port, manifest, pictures, until
from tests.output.rigs import files_in, psnr
from tests.output.video.test_stream import ADDRESSES, KEY, receiver
from tests.output.video.test_video import decode
from tests.running import FRAMES, edit, read_view, rigpipe, statuses
from tests.support import tool

FEW = "--frames", 4


@pytest.fixture(scope="module")
def only(small_rig, tmp_path_factory):
    out = tmp_path_factory.mktemp("only")
    done = rigpipe("run", small_rig, "--out", out, "--only-panorama", "--workers", 1, *FEW)
    assert done.returncode == 0, done.stderr
    return out


def test_it_writes_the_panorama_of_a_full_run_and_no_views(
    small_rig, only, calm_pictures, tmp_path
):
    assert {name.partition("/")[0] for name in files_in(only) if "/" in name} == {"panorama"}
    assert [line["views"] for line in manifest(only)] == [["panorama"]] * 4
    done = rigpipe("run", small_rig, "--out", tmp_path, "--panorama", "--workers", 3, *FEW)
    assert done.returncode == 0
    views = {name: each for name, each in calm_pictures.items() if int(name[-10:-4]) < 4}
    assert pictures(tmp_path) == pictures(only) | views
    assert "--only-panorama" in rigpipe("stitch", only).stderr


def test_it_resumes_and_shows_what_a_partial_set_has(own_rig, only, tmp_path):
    out, held = tmp_path / "out", own_rig.parent / "back/000001.dng"
    shutil.move(held, tmp_path / "held")
    command = "run", own_rig, "--out", out, "--workers", 1, *FEW
    assert rigpipe(*command, "--only-panorama").returncode == 0
    assert statuses(out) == ["complete", "partial", "complete", "complete"]
    rgb, alpha = read_view(out, "panorama", 1)
    assert 0.5 < (alpha > 0).mean() < 0.7 and not rgb[alpha == 0].any()

    shutil.move(tmp_path / "held", held)
    (out / "panorama/000002.jpg").unlink()
    kept = (out / "panorama/000000.png").stat().st_mtime_ns
    partial = (out / "panorama/000001.png").read_bytes()
    assert "2 kept" in rigpipe(*command, "--only-panorama").stdout
    aside = (out / "replaced").rename(tmp_path / "replaced")
    assert {path.stem for path in aside.iterdir()} == {"panorama-000001"}
    assert (aside / "panorama-000001.png").read_bytes() == partial
    assert (
        pictures(out) == pictures(only) and (out / "panorama/000000.png").stat().st_mtime_ns == kept
    )
    assert "--only-panorama was True" in rigpipe(*command, "--panorama").stderr


@pytest.mark.long
def test_dask_and_zeromq_make_the_same_video_and_stills(small_rig, only, tmp_path):
    pytest.importorskip("distributed")
    command = "run", small_rig, "--only-panorama", "--workers", 1, *FEW
    assert rigpipe(*command, "--out", tmp_path / "stills", "--dask", "local").returncode == 0
    assert pictures(tmp_path / "stills") == pictures(only)
    for name, flags in ("dask", ("--dask", "local")), ("zeromq", ()):
        assert (
            rigpipe(*command, "--out", tmp_path / name, "--format", "mp4", *flags).returncode == 0
        )
    dask, zeromq = (decode(tmp_path / n / "panorama.mp4", (320, 160)) for n in ("dask", "zeromq"))
    assert len(dask) == 4 and np.array_equal(dask, zeromq)


def test_a_live_videos_panorama_reaches_subscribers_and_the_monitor(
    own_rig, only, cluster, tmp_path
):
    pytest.importorskip("av")
    for camera in ("front", "back"):
        (own_rig.parent / f"new-{camera}").mkdir()
        edit(own_rig, f'source = "{camera}"', f'source = {{ watch = "new-{camera}" }}')

    def shoot(frame):
        for camera in ("front", "back"):
            shutil.copy(
                own_rig.parent / camera / f"{frame:06d}.dng", own_rig.parent / f"new-{camera}"
            )

    out, flags = tmp_path / "out", ("--monitor", "--monitor-address", "127.0.0.1:0", "--workers", 1)
    command = "run", own_rig, "--out", out, "--only-panorama", "--format", "mp4", "--frames", 2
    sets = subscribe(cluster.address, timeout=120)
    cluster.start("run", *command, "--listen", cluster.address, *flags)
    shoot(0)
    first = next(sets)
    expected = read_view(only, "panorama")[0]
    assert list(first.views) == ["panorama"] and psnr(first.views["panorama"] / 255 - expected) > 30

    url = re.search(r"http://\S+", cluster.log("run"))[0]
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    until(lambda: json.load(get(f"{url}previews.json", timeout=30))["panorama"] == 0)
    jpeg = np.frombuffer(get(f"{url}panorama.jpg", timeout=30).read(), np.uint8)
    assert psnr(cv2.imdecode(jpeg, 1)[..., ::-1] / 255 - expected) > 27
    shoot(1)
    assert cluster.wait("run") == 0 and statuses(out) == ["complete"] * 2
    sets.close()
    frames = decode(out / "panorama.mp4", (320, 160))
    assert len(frames) == 2 and psnr(frames[0] / 65535 - expected) > 30


def test_a_run_streams_to_a_late_receiver_and_its_key_is_written_nowhere(
    small_rig, cluster, tmp_path
):
    out, port = tmp_path / "out", free_port()
    url, flags = ADDRESSES["rtmp"][0].format(port=port), ("--format", "mp4", "--only-panorama")
    assert rigpipe("run", small_rig, "--out", out, "--stream", KEY).returncode == 2
    assert not out.exists()
    tool("ffmpeg")
    cluster.start(
        "run", "run", small_rig, "--out", out, "--stream", url, *flags, "--pace", "--rate", 4
    )
    until(lambda: "Connection refused" in cluster.log("run"))
    with receiver("rtmp", port, tmp_path / "received", 3) as process:
        assert process.wait(60) == 0
    assert cluster.wait("run") == 0 and statuses(out) == ["complete"] * FRAMES
    written = decode(out / "panorama.mp4", (320, 160)) / 65535
    assert len(written) == FRAMES
    for frame in np.fromfile(tmp_path / "received", np.uint8).reshape(3, 160, 320, 3) / 255:
        assert max(psnr(frame - each) for each in written) > 28
    assert KEY not in cluster.log("run")
    assert not any(KEY.encode() in (out / name).read_bytes() for name in files_in(out))


@pytest.mark.parametrize("value", ['"{}', '["{}"]', '"{} x"'])
def test_a_mistake_in_a_launch_file_does_not_show_the_key(value, tmp_path):
    url = value.format(ADDRESSES["rtmp"][0].format(port=9))
    text = (
        f'rig = "r"\nout = "o"\nhost = [{{name = "a", collector = true}}]\n[run]\nstream = {url}\n'
    )
    (tmp_path / "launch.toml").write_text(text)
    done = rigpipe("launch", tmp_path / "launch.toml")
    assert done.returncode == 2 and "stream" in done.stderr and KEY[:6] not in done.stderr
