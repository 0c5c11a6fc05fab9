import numpy as np

from rigpipe.core.cache import cache_folder
from rigpipe.geometry.views import Equirect, Pinhole
from rigpipe.simulate import plaza, scene
from rigpipe.simulate.rig import render_view
from rigpipe.simulate.scene import demo_scene, panorama_scene, smooth_scene


def test_a_panorama_gives_its_scene_back_across_the_wrap_and_the_poles():
    truth = smooth_scene(1, frequency=6)
    again = panorama_scene(render_view(truth, Equirect((512, 256))))
    for yaw, pitch in (0, 0), (180, 0), (30, 90), (0, -90):
        view = Pinhole((64, 64), 20, yaw, pitch)
        assert np.abs(render_view(again, view) - render_view(truth, view)).max() < 2e-3


def test_an_eight_bit_panorama_is_srgb():
    grey = panorama_scene(np.full((8, 16, 3), 188, np.uint8))
    assert np.allclose(grey(np.array([0.0, 0.0, 1.0])), 0.5029, atol=1e-3)


def test_the_smooth_scene_stays_in_range_and_shows_half_a_pixel():
    for seed in range(5):
        here, beside = (
            render_view(smooth_scene(seed), Pinhole((128, 128), 90, yaw)) for yaw in (0, 0.35)
        )
        assert 0.05 <= here.min() < here.max() <= 0.85
        assert -10 * np.log10(np.mean((here - beside) ** 2)) < 45


def test_the_demo_scene_has_detail_every_way():
    demo = demo_scene(1024)
    for yaw, pitch in (0, 0), (90, 0), (180, 0), (-90, 0), (0, 90), (0, -90):
        view = render_view(demo, Pinhole((128, 128), 60, yaw, pitch))
        assert view.min() >= 0
        assert np.abs(np.diff(view, axis=1)).mean() > 0.003


def test_the_demo_scene_is_cached_and_a_damaged_cache_rebuilt(tmp_path, monkeypatch):
    traced = []

    def trace(view):
        traced.append(view)
        return render_view(smooth_scene(), view)

    monkeypatch.setenv("RIGPIPE_CACHE", str(tmp_path))
    monkeypatch.setattr(scene, "DEMO_WIDTH", 64)
    monkeypatch.setattr(plaza, "trace_plaza", trace)
    ahead = np.array([0.0, 0.0, 1.0])
    first = demo_scene()(ahead)
    assert np.array_equal(demo_scene()(ahead), first)
    assert len(traced) == 1
    (kept,) = cache_folder().iterdir()
    kept.write_bytes(kept.read_bytes()[:500])
    assert np.array_equal(demo_scene()(ahead), first)
    assert len(traced) == 2
