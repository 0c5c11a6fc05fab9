"""Declares the nodes' groups of flags. `RunOptions` is also a launch file's [run] table."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rigpipe.core.errors import check_range
from rigpipe.core.limits import MAX_NEIGHBORS
from rigpipe.methods.registry import MethodName

from ..telemetry.metrics import Metric, serve_http
from ..wire.address import Address

if TYPE_CHECKING:
    from rigpipe.output.video.stream_url import StreamUrl
    from rigpipe.pipeline.run_output import RunOutput
    from rigpipe.pipeline.settings import RunSettings
    from rigpipe.rig.model import Rig

    from ..collector.feed import CollectorOptions
    from ..wire.keys import Security


def _option(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


_PICTURE, _OUTPUT, _PACE, _WATCH = "Picture", "Output", "Keeping up", "Watching"
SourceFlag = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Look for the rig's relative sources in this folder, and not beside the rig file.",
    ),
]
MethodFlag = Annotated[
    MethodName,
    _option(
        _PICTURE,
        "realtime is quickest, fast is cleaner, and best cleanest. paper is as published.",
    ),
]
SizeFlag = Annotated[
    str | None,
    _option(
        _OUTPUT,
        "The panorama's size, such as 1920x960, in place of the rig file's. "
        "A small one is quicker. It implies --panorama.",
        metavar="WxH",
    ),
]


@dataclass(frozen=True)
class NetworkOptions:
    """Holds the flags that secure a node's connections and serve its metrics."""

    key: Annotated[
        Path | None,
        _option("Network", "This node's .key file, from `rigpipe keygen`.", metavar="FILE"),
    ] = None
    insecure: Annotated[
        bool, _option("Network", "Allow addresses beyond this machine without keys.", "--insecure")
    ] = False
    metrics: Annotated[
        str | None, _option("Network", "Serve Prometheus metrics there.", metavar="HOST:PORT")
    ] = None

    @cached_property
    def security(self) -> "Security":
        from ..wire.keys import Security

        return Security.of(self.key, self.insecure)

    def metrics_address(self) -> Address | None:
        """Returns where to serve metrics. Raises InputError if that is open to others unasked."""
        if self.metrics is None:
            return None
        self.security.check_unencrypted(address := Address.parse(self.metrics), "--metrics")
        return address

    def serve_metrics(self, read: Callable[[], Iterable[Metric]]) -> None:
        if address := self.metrics_address():
            serve_http(address.to_bind().ip, address.port, read)


@dataclass(frozen=True)
class RunOptions:
    """Holds the options as the user gave them. Each field is a flag, and a key of [run]."""

    source: SourceFlag = None
    method: MethodFlag = "fast"
    noise: Annotated[
        str,
        _option(
            _PICTURE,
            "auto, or a standard deviation as a fraction of black to white, such as 0.02.",
            metavar="auto|SIGMA",
        ),
    ] = "auto"
    denoise: Annotated[
        float,
        _option(
            _PICTURE,
            "Scales the denoising: 0 is none, 2 takes the noise as twice as strong.",
            metavar="SCALE",
        ),
    ] = 1.0
    temporal: Annotated[
        int,
        _option(
            _PICTURE,
            f"Let each frame borrow from up to so many others of its camera, at most "
            f"{MAX_NEIGHBORS}. A live run takes only earlier ones.",
            metavar="N",
        ),
    ] = 0
    neighbors_as: Annotated[
        Path | None,
        _option(
            _PICTURE,
            "Borrow from the frames that the run in this folder did, to replay a recording "
            "to a live run's pixels.",
            metavar="DIR",
        ),
    ] = None
    color: Annotated[
        Literal["srgb", "linear", "sensor"] | None,
        _option(
            _PICTURE,
            "srgb (the default, but linear for EXR), linear sRGB, or the sensor's own RGB with no "
            "gain, matrix or curve.",
        ),
    ] = None
    tone: Annotated[
        Literal["filmic", "clip"] | None,
        _option(
            _PICTURE,
            "How srgb treats bright values: filmic (the default) rolls them off, and clip is the "
            "plain curve.",
        ),
    ] = None
    format: Annotated[
        Literal["png", "tiff", "jpg", "exr", "mp4", "mov"],
        _option(
            _OUTPUT,
            "png and tiff are 16-bit with alpha, and tiff is the quickest. exr is half-float. "
            "mp4 (H.264) and mov (lossless) make one video a view.",
        ),
    ] = "png"
    panorama: Annotated[
        bool, _option(_OUTPUT, "Also blend the cameras into a 360° photo or video.", "--panorama")
    ] = False
    only_panorama: Annotated[
        bool,
        _option(_OUTPUT, "Make the panorama and no views, which is quickest.", "--only-panorama"),
    ] = False
    size: SizeFlag = None
    parallax: Annotated[
        bool | None,
        _option(
            _PICTURE,
            "Shift the panorama's seams so that near things meet. On by default.",
            "--parallax/--no-parallax",
        ),
    ] = None
    layer_parallax: Annotated[
        bool,
        _option(
            _PICTURE, "Shift the equirect layers so too, to stitch elsewhere.", "--layer-parallax"
        ),
    ] = False
    name_by: Annotated[
        Literal["number", "shot"],
        _option(_OUTPUT, "Name stills by their set's number, or after the first camera's raw."),
    ] = "number"
    place: Annotated[
        bool | None,
        _option(
            _OUTPUT,
            "Copy the raws' GPS place and heading into the stills. On by default.",
            "--place/--no-place",
        ),
    ] = None
    stream: Annotated[
        str | None,
        _option(
            _OUTPUT,
            "Also send the panorama as H.264 to an srt://, rtmp:// or udp:// address.",
            metavar="URL",
        ),
    ] = None
    frames: Annotated[
        str | None,
        _option(
            _OUTPUT,
            "Only the first N sets, or of a replay those from A up to B, counted from 0.",
            metavar="N|A:B",
        ),
    ] = None
    rate: Annotated[
        float,
        _option(
            _OUTPUT,
            "Frames a second, for video and --pace of frames with no timestamps.",
            metavar="FPS",
        ),
    ] = 30.0
    overwrite: Annotated[
        bool, _option(_OUTPUT, "Replace the results in the output folder.", "--overwrite")
    ] = False
    behind: Annotated[
        Literal["drop", "wait"] | None,
        _option(
            _PACE,
            "When a live rig outruns the pool: drop whole sets (the default), or wait (the "
            "default for watched folders).",
        ),
    ] = None
    latency: Annotated[
        float,
        _option(_PACE, "How long a live set may queue before it is dropped.", metavar="SECONDS"),
    ] = 1.0
    pace: Annotated[bool, _option(_PACE, "Replay at the recorded pace.", "--pace")] = False
    memory: Annotated[
        int,
        _option(
            _PACE, "The collector's room for sets under way. A large pool needs more.", metavar="MB"
        ),
    ] = 512
    timeout: Annotated[
        float,
        _option(
            _PACE, "How long a node may be silent before it counts as lost.", metavar="SECONDS"
        ),
    ] = 10.0
    monitor: Annotated[
        bool, _option(_WATCH, "Serve a page that shows the rig live.", "--monitor")
    ] = False
    monitor_address: Annotated[
        str, _option(_WATCH, "Where --monitor serves it.", metavar="HOST:PORT")
    ] = "127.0.0.1:8360"

    def settings(self) -> "RunSettings":
        from rigpipe.pipeline.settings import RunSettings

        given = {name: getattr(self, name) for name in inspect.signature(RunSettings.of).parameters}
        given["panorama"] |= self.stream_url() is not None
        return RunSettings.of(**given)

    def settings_in(self, out: Path) -> "RunSettings":
        """Returns the settings. In an earlier release's folder, its look is the default."""
        from rigpipe.pipeline.run_json import implied_options

        implied = {} if self.overwrite else implied_options(out)
        unset = {key: value for key, value in implied.items() if getattr(self, key, "") is None}
        settings = replace(self, **unset).settings()
        return replace(settings, render=replace(settings.render, cut_highlights="tone" in implied))

    def stream_url(self) -> "StreamUrl | None":
        from rigpipe.output.video.stream_url import StreamUrl

        return None if self.stream is None else StreamUrl.parse(self.stream)

    def open_output(self, rig: "Rig", out: Path, notify: Callable[[str], None]) -> "RunOutput":
        """Claims the output folder, builds the job, and starts the stream if one is asked for."""
        from rigpipe.core.names import PANORAMA
        from rigpipe.pipeline.run_output import RunOutput

        if url := self.stream_url():
            url.check_tools()
        output = RunOutput(rig, self.settings_in(out), out, self.overwrite, notify)
        if url:
            from rigpipe.output.video.stream import StreamSink

            output.add_sink(StreamSink(url, output.job.pictures[PANORAMA], self.rate))
        return output

    def collector_options(self) -> "CollectorOptions":
        from ..collector.feed import CollectorOptions

        latency = check_range("--latency", self.latency, 0, 3600)
        timeout = check_range("--timeout", self.timeout, 1, 3600)
        memory = int(check_range("--memory", self.memory, 1, 2**24)) * 2**20
        return CollectorOptions(self.behind, latency, self.pace, timeout, memory)


def as_flags(options: NetworkOptions | RunOptions) -> list[str]:
    """Returns the flags that give these options."""
    changed = {
        field.name.replace("_", "-"): value
        for field in dataclasses.fields(options)
        if (value := getattr(options, field.name)) != field.default
    }
    switches = {True: "--{}", False: "--no-{}"}
    return [switches[v].format(k) if type(v) is bool else f"--{k}={v}" for k, v in changed.items()]
