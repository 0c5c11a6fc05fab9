import pytest

from tests.output import rigs
from tests.output.rigs import SCENE, error_from_scene, exif, psnr, read


@pytest.mark.parametrize("suffix", ["png", "tiff", "jpg"])
def test_viewers_are_told_that_it_is_a_sphere(tmp_path, suffix):
    rigs.fusion().write(tmp_path, suffix, panorama=True)
    for path in {tmp_path / f"panorama/000000.{each}" for each in (suffix, "jpg")}:
        tags = exif(path)
        assert (tags["ProjectionType"], tags["Validate"]) == ("equirectangular", "OK")
        assert (tags["FullPanoWidthPixels"], tags["CroppedAreaImageHeightPixels"]) == (400, 200)
        assert psnr(error_from_scene(read(path)[0])) > 45


@pytest.mark.parametrize("suffix", ["exr", "png"])
def test_the_jpeg_of_a_linear_run_has_the_srgb_curve(tmp_path, suffix):
    rigs.layers().write(tmp_path, suffix, "linear", panorama=True)
    assert psnr(error_from_scene(read(tmp_path / f"panorama/000000.{suffix}")[0])) > 70
    shown = read(tmp_path / "panorama/000000.jpg")[0]
    assert psnr(error_from_scene(shown, lambda rays: 1.055 * SCENE(rays) ** (1 / 2.4) - 0.055)) > 45
