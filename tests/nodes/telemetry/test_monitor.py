import http.client
import json
import socket
from contextlib import closing
from dataclasses import replace
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from rigpipe.nodes.telemetry.monitor import previews
from rigpipe.nodes.telemetry.monitor.monitor import Monitor
from rigpipe.nodes.telemetry.status import CameraStatus, RunStatus, WorkerStatus
from rigpipe.nodes.wire.address import Address

from rigpipe.core.errors import InputError
from rigpipe.geometry.pose import rotation
from rigpipe.rig.schema import PanoramaTable
from tests.output import rigs
from tests.output.rigs import picture_set
from tests.support import tool

MARKUP = "<img src=x onerror=alert(1)> <script>é'"
RIG = rigs.layers(("front", MARKUP))
CAMERA = CameraStatus("front", "running", 9.96, 0.132, 0.0012, 1204, 3, None, 0.25)
STATUS = RunStatus(
    sets={"complete": 1201, "partial": 3},
    total=None,
    rate=9.96,
    latency=float("nan"),
    waiting_for=None,
    cameras=(CAMERA, replace(CAMERA, name=MARKUP, last_error=MARKUP)),
    workers=(WorkerStatus(MARKUP, "working", 31e6, 0.021, 88, 2, "no heartbeat"),),
)
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-webgl",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def monitor_of(rig=RIG, address="127.0.0.1:0", color="srgb"):
    parsed = Address.parse(address)
    axes = {view.camera: rig.axes[view.name] for view in rig.views}
    return closing(Monitor((parsed.host, parsed.port), rig, axes, color))


def request(monitor, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(monitor.url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


def test_it_is_read_only_and_answers_only_to_local_names():
    with monitor_of() as monitor:
        status, headers, _ = request(monitor, "/", Host="localhost:9000")
        assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"]
        assert request(monitor, "/status.json", Host="example.org")[0] == 403
        assert request(monitor, "/status.json", "POST")[0] == 405
        for path in ("/monitor.py", "/../status.py", "/view/9.jpg"):
            assert request(monitor, path)[0] == 404
    with pytest.raises(ConnectionRefusedError):
        request(monitor, "/")


@pytest.mark.parametrize(
    "address", ["8360", ":8360", "localhost", "localhost:x", "localhost:70000"]
)
def test_a_mistyped_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        monitor_of(address=address)


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        monitor_of(address=f"127.0.0.1:{taken.getsockname()[1]}")


@pytest.mark.parametrize(
    ("dtype", "color", "grey_bin"),
    [(np.uint8, "srgb", 19), (np.uint16, "srgb", 19), (np.float16, "linear", 37)],
)
def test_levels_count_only_what_the_camera_sees(dtype, color, grey_bin):
    def bright_above(rays):
        return np.where(rays[..., 1:2] < 0, 1, np.full(3, 0.3))

    rig = rigs.RenderedRig.of(("a", "a", rigs.Equirect((1600, 800)), (0, 0, 0)), half_angle=60)
    images = rig.render(dtype, bright_above)
    with monitor_of(rig, color=color) as monitor:
        monitor.write(picture_set(7, images))
        images["a"][:] = 0  # the pipeline uses its arrays again
        (view,) = json.loads(request(monitor, "/previews.json")[2])["views"]
    assert (view["frame"], view["shadows"]) == (7, 0)
    assert view["highlights"] == pytest.approx(0.5, abs=0.01)
    assert np.flatnonzero(view["histogram"][1]).tolist() == [grey_bin, 63]


def test_the_pipeline_is_not_made_to_draw_or_to_copy_every_set(monkeypatch):
    monkeypatch.setattr(previews, "_UNWATCHED_PERIOD", 1000)
    images = RIG.render(np.uint8)
    with monitor_of() as monitor:
        for frame in range(50):
            monitor.write(picture_set(frame, images if frame else {}))
        assert request(monitor, "/panorama.jpg")[0] == 404
        assert json.loads(request(monitor, "/previews.json")[2])["panorama"] == 1
        jpeg = np.frombuffer(request(monitor, "/panorama.jpg")[2], np.uint8)
    assert rigs.psnr(rigs.error_from_scene(cv2.imdecode(jpeg, 1)[..., ::-1] / 255)) > 37


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        yield browser.new_page(viewport={"width": 1100, "height": 800})
        browser.close()


LOOKS_ALONG = """(ray) => {
  const canvas = document.getElementById("sphere");
  const middle = canvas.getContext("2d").getImageData(canvas.width / 2, canvas.height / 2, 1, 1);
  return ray.every((part, i) => Math.abs(middle.data[i] / 127.5 - 1 - part) < 0.06);
}"""


def test_the_page_in_a_browser(page):
    faults, requests = [], []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on("request", lambda each: requests.append(each.url))

    def until(condition, *arguments):
        for _ in range(300):
            if page.evaluate(condition, *arguments):
                return
            page.wait_for_timeout(100)
        pytest.fail(f"never true: {condition} {arguments}")

    with monitor_of() as monitor:
        # A pixel's colour is its ray, so the picture tells where the viewer looks.
        monitor.write(picture_set(0, RIG.render(np.uint8, lambda r: (r + 1) / 2)))
        page.goto(monitor.url)
        until(LOOKS_ALONG, [0, 0, 1])

        box = page.locator("#sphere").bounding_box()
        step = box["width"] / (2 * np.tan(0.95))  # pixels to the radian, at the first zoom
        page.mouse.move(box["x"] + 500, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 500 - step * np.pi / 2, box["y"] + 50 + step * np.pi / 6)
        page.mouse.up()
        until(LOOKS_ALONG, [0.866, -0.5, 0])

        monitor.update(STATUS)
        page.wait_for_selector("#state:text-is('running')")
        assert page.locator("#alarm").is_hidden()
        assert page.locator(".camera dd").all_text_contents()[:6] == [
            *("10.0", "132 ms", "1.2 ms", "+250 ms", "1,204", "3")
        ]
        assert "31.0 Mpx/s" in page.inner_text("#workers")
        assert page.locator(".name").all_text_contents().count(MARKUP) == 3
        assert page.locator("body script, img[src=x]").count() == 0

        silent = replace(STATUS.cameras[1], state="silent")
        monitor.update(replace(STATUS, cameras=(CAMERA, silent)))
        page.wait_for_selector("#alarm:has-text('stopped sending')")
        assert page.locator(".camera.dead .name").all_text_contents() == [MARKUP]
        page.wait_for_selector(".view.dead:has-text('Last seen')")
        page.wait_for_selector("#alarm:has-text('reported nothing')")
        assert not faults
    page.wait_for_selector("#alarm:has-text('has not answered')")
    assert all(url.startswith(monitor.url) for url in requests)


def test_the_panorama_of_the_views_is_turned_and_covered():
    table = PanoramaTable(yaw=70, pitch=-25, roll=12, nadir={"color": "white"})
    shown = previews.Previews(replace(RIG, panorama=table), "srgb")
    shown.offer(picture_set(0, RIG.render(np.uint8)).viewset)
    shown.summary()
    rgb = cv2.imdecode(np.frombuffer(shown.picture("panorama.jpg"), np.uint8), 1)[..., ::-1] / 255
    rays = rigs.rays_of(rigs.SPHERE) @ rotation(70, -25, 12).T
    angles = np.degrees(np.arccos(rays[..., 1]))
    assert rigs.psnr((rgb - rigs.SCENE(rays))[angles > 22]) > 30 and rgb[angles < 17].min() > 0.9
