"""`rigpipe run` on stored frames, from the outside."""

import json
import os
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest
import tomlkit
from scipy.ndimage import binary_erosion

from benchmarks.protocols import fusion
from rigpipe import Rectifier, Rig
from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.simulate.rig import render_view, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.cluster import manifest, pictures, until
from tests.running import FRAMES, edit, read_view, rigpipe, statuses
from tests.support import shared_data


def rms(difference):
    return np.sqrt(np.mean(difference**2))


def test_views_match_their_scene_to_within_a_fraction_of_a_pixel_with_any_pool(tmp_path):
    scene = smooth_scene(frequency=60)
    look = {
        "projection": "pinhole",
        "size": [300, 200],
        "fov": 70,
        "yaw": 40,
        "pitch": -15,
        "roll": 8,
    }
    views = [
        {"name": "flat", "camera": "front", **look},
        {"name": "layer", "camera": "back", "projection": "equirect", "size": [1600, 800]},
    ]
    poses = [(25, 10, -20), (170, -30, 45)]
    rig = write_simulated_rig(
        tmp_path, scene, size=(1300, 1300), poses=poses, views=views, cfa="GBRG"
    )
    for workers in (1, 3):
        flags = "--workers", workers, "--color", "linear", "--noise", 0
        assert rigpipe("run", rig, "--out", tmp_path / f"by{workers}", *flags).returncode == 0
    assert pictures(tmp_path / "by1") == pictures(tmp_path / "by3")
    for view in Rig.load(rig).views:
        rgb, alpha = read_view(tmp_path / "by1", view.name)
        truth, seen = render_view(scene, view.projection), alpha > 0
        assert set(np.unique(alpha)) <= {0, 65535} and seen.mean() > 0.5
        assert not rgb[~seen].any()
        half_a_pixel_off = min(rms(np.diff(truth, axis=axis)) / 2 for axis in (0, 1))
        assert rms((rgb - truth)[seen]) < half_a_pixel_off / 3
        inner = binary_erosion(seen, iterations=24, border_value=1)
        assert np.abs(rgb - truth)[inner].max() < 0.02, "a seam"
        rim = seen & ~binary_erosion(seen, border_value=1)
        assert rgb[rim].sum() >= 0.99 * truth[rim].sum(), "black from beyond the rim"


def test_a_bad_and_a_missing_frame_spoil_only_their_own_sets(own_rig, calm_pictures, tmp_path):
    out, broken = tmp_path / "out", own_rig.parent / "back/000003.dng"
    whole = broken.read_bytes()
    broken.write_bytes(whole[: len(whole) // 2])
    (own_rig.parent / "front/000005.dng").unlink()

    done = rigpipe("run", own_rig, "--out", out)
    expected = ["complete"] * FRAMES
    expected[3], expected[5] = "failed", "partial"
    assert (done.returncode, statuses(out)) == (1, expected)
    assert done.stderr.count("000003.dng") == 1 and "000003.dng" in manifest(out)[3]["reason"]
    assert manifest(out)[5]["missing"] == ["front"]
    absent = ("back/000003.png", "front/000005.png")
    assert pictures(out) == {
        name: each for name, each in calm_pictures.items() if name not in absent
    }

    broken.write_bytes(whole)
    before = (out / "back/000004.png").stat().st_mtime_ns
    assert rigpipe("run", own_rig, "--out", out).returncode == 0
    expected[3] = "complete"
    assert statuses(out) == expected
    assert pictures(out)["back/000003.png"] == calm_pictures["back/000003.png"]
    assert (out / "back/000004.png").stat().st_mtime_ns == before


def test_a_raw_that_was_replaced_is_made_again(own_rig, calm_pictures, tmp_path):
    out = tmp_path / "out"
    assert rigpipe("run", own_rig, "--out", out, "--frames", 3).returncode == 0
    (own_rig.parent / "front/000009.dng").replace(own_rig.parent / "front/000001.dng")
    assert rigpipe("run", own_rig, "--out", out, "--frames", 3).returncode == 0
    assert statuses(out) == ["complete"] * 3
    assert pictures(out)["front/000001.png"] == calm_pictures["front/000009.png"]


def test_a_folder_of_other_settings_is_left_alone_unless_overwritten(
    small_rig, calm_pictures, tmp_path
):
    assert (
        rigpipe("run", small_rig, "--out", tmp_path, "--frames", 4, "--noise", 0.1).returncode == 0
    )
    before = pictures(tmp_path)
    done = rigpipe("run", small_rig, "--out", tmp_path, "--frames", "6:8")
    assert (
        done.returncode == 2 and "--noise was 0.1" in done.stderr and "--overwrite" in done.stderr
    )
    assert pictures(tmp_path) == before

    assert (
        rigpipe("run", small_rig, "--out", tmp_path, "--frames", "6:8", "--overwrite").returncode
        == 0
    )
    assert len(pictures(tmp_path)) == 4
    assert pictures(tmp_path)["back/000001.png"] == calm_pictures["back/000007.png"]
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 1


@pytest.mark.parametrize(
    ("old", "new", "flags", "said"),
    [
        ("size = [160, 160]", "size = [320, 320]", [], ["320x320", "160x160", "lens.size"]),
        ('source = "back"', 'source = "bach"', [], ["bach", "no such"]),
        ("yaw =", "yaww =", [], ['"yaww"', '"yaw"']),
        ("format", "format", ["--noise", "15"], ["--noise 15", "fraction"]),
        ("format", "format", ["--frames", "900:"], ["--frames", f"{FRAMES} frame sets"]),
        ("format", "format", ["--listen", "tcp://0.0.0.0:7360"], ["keygen", "--insecure"]),
    ],
)
def test_unusable_input_gets_one_message(own_rig, tmp_path, old, new, flags, said):
    edit(own_rig, old, new)
    done = rigpipe("run", own_rig, "--out", tmp_path / "out", *flags)
    assert done.returncode == 2 and done.stderr.count("error:") == 1
    assert all(word in done.stderr for word in said), done.stderr
    assert not pictures(tmp_path / "out")


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_process_and_resumes(
    small_rig, calm_pictures, cluster, tmp_path, ending
):
    out = tmp_path / "out"
    run = cluster.start("run", "run", small_rig, "--out", out, "--pace", "--rate", 1)
    until(lambda: manifest(out))
    nodes = psutil.Process(run.pid).children(recursive=True)
    assert len(nodes) >= 4
    run.send_signal(ending)
    assert cluster.wait("run") == (130 if ending == signal.SIGINT else -ending)
    until(lambda: all(_is_gone(node) for node in nodes), 0 if ending == signal.SIGINT else 30)
    assert "Traceback" not in cluster.log("run") and len(manifest(out)) < FRAMES

    assert rigpipe("run", small_rig, "--out", out).returncode == 0
    assert statuses(out) == ["complete"] * FRAMES and pictures(out) == calm_pictures


def _is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.long
def test_nodes_that_die_are_started_again(small_rig, calm_pictures, cluster, tmp_path):
    out = tmp_path / "out"
    run = cluster.start("run", "run", small_rig, "--out", out, "--pace", "--rate", 8, "--overwrite")
    until(lambda: manifest(out))
    first = (out / "front/000000.png").stat().st_mtime_ns
    for node in psutil.Process(run.pid).children():
        os.kill(node.pid, signal.SIGKILL)
    assert cluster.wait("run") == 0
    assert statuses(out) == ["complete"] * FRAMES and pictures(out) == calm_pictures
    assert (out / "front/000000.png").stat().st_mtime_ns == first


def test_two_circles_in_one_frame_give_the_views_of_two_files(own_rig, tmp_path):
    folder = own_rig.parent
    assert rigpipe("run", own_rig, "--out", tmp_path / "apart", "--frames", 1).returncode == 0
    front, back = (read_raw(folder / name / "000000.dng") for name in ("front", "back"))
    write_dng(folder / "both.dng", replace(front, samples=np.hstack([front.samples, back.samples])))
    lens, text = Rig.load(own_rig).cameras[0].lens, ""
    for name, yaw, x in (("front", 0, 79.5), ("back", 180, 239.5)):
        table = {**lens.to_table(), "center": [x, 79.5]}
        del table["size"]
        camera = {"name": name, "yaw": yaw, "source": "both.dng", "lens": table}
        text += tomlkit.dumps({"camera": [camera]})
    own_rig.write_text(text + "[[view]]" + own_rig.read_text().split("[[view]]", 1)[1])
    assert rigpipe("run", own_rig, "--out", tmp_path / "together").returncode == 0
    for name in ("front", "back"):
        (apart, alpha), (together, same) = (
            read_view(tmp_path / o, name) for o in ("apart", "together")
        )
        assert np.array_equal(alpha, same) and rms(apart - together) < 1e-3


def test_the_fusion_pair_covers_the_sphere_and_its_sun_is_white(tmp_path):
    shared_data("fusion")
    rig = fusion.write_rig(tmp_path)
    edit(rig, "[5760, 2880]", "[1440, 720]")
    edit(rig, "[2048, 2048]", "[256, 256]")
    assert rigpipe("run", rig, "--out", tmp_path / "out", "--format", "tiff").returncode == 0
    (_, front), (rgb, back) = (
        read_view(tmp_path / "out", n, suffix="tiff") for n in ("front", "back")
    )
    assert ((front > 0) | (back > 0)).all()
    loaded, samples = Rig.load(rig), read_raw(shared_data("fusion/back.dng")).samples
    y, x = np.nonzero(back)
    places = loaded.camera("back").project(loaded.views[2].projection.rays(x, y)).astype(int) // 2
    sun, clouds = (
        rgb[y, x][binary_erosion(color > 15000, iterations=8)[places[:, 1], places[:, 0]]]
        for color in (samples[::2, ::2], samples[::2, 1::2])  # red clips last, and green first
    )
    assert len(sun) > 100 and sun.min() > 0.98
    assert (clouds[:, ::2].min(axis=1) - clouds[:, 1]).max() < 0.01  # not pink
    assert (rgb[y, x].min(axis=1) > 0.998).mean() < 0.01


def test_a_ready_map_on_headerless_data_needs_no_lens_and_gives_the_librarys_pixels(tmp_path):
    samples = np.random.default_rng(0).integers(300, 700, (90, 120), np.uint16)
    samples.tofile(tmp_path / "0.raw")
    y, x = np.mgrid[:50, :70] * 1.1 + 7.3
    np.savez(tmp_path / "map.npz", mapx=x, mapy=y)
    layout = 'size = [120, 90], cfa = "GRBG", packing = "u16", black = 64, white = 1023'
    (tmp_path / "rig.toml").write_text(
        f"""
        camera = [{{ name = "it's <b>é", source = {{ files = "*.raw", {layout} }} }}]
        view = [{{ name = "-50% 'x'", camera = "it's <b>é", map = "map.npz" }}]
    """,
        encoding="utf-8",
    )
    flags = "--color", "sensor", "--noise", 0.05
    assert rigpipe("run", tmp_path / "rig.toml", "--out", tmp_path / "out", *flags).returncode == 0
    expected = Rectifier(x, y, samples.shape, "GRBG")((samples - 64) / 959, noise=0.05)
    assert np.abs(read_view(tmp_path / "out", "-50% 'x'")[0] - expected).max() < 1e-4


def test_another_folder_of_shots_gives_stills_with_their_names(own_rig, calm_pictures, tmp_path):
    for camera in ("front", "back"):
        (tmp_path / "day 2" / camera).mkdir(parents=True)
        (own_rig.parent / camera / "000005.dng").rename(tmp_path / "day 2" / camera / "IMG 7.dng")
    flags = "--source", "day 2", "--name-by", "Shot", "--method", "FAST", "--format", "PNG"
    done = rigpipe("run", own_rig, "--out", "out", "--workers", 1, *flags, cwd=tmp_path)
    assert done.returncode == 0 and "The views are in out/front/*.png" in done.stdout
    expected = {f"{c}/IMG 7.png": calm_pictures[f"{c}/000005.png"] for c in ("front", "back")}
    assert pictures(tmp_path / "out") == expected
