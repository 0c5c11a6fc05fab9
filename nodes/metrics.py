"""A node's figures, for Prometheus."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rigpipe.errors import InputError

from .wire.address import Address
from .wire.keys import Security
from .wire.sockets import Traffic


@dataclass(frozen=True)
class Metric:
    """A counter if its name ends in `_total`, else a gauge. One with no value is left out."""

    name: str
    help: str
    value: float | None
    labels: Mapping[str, str] = field(default_factory=dict)


def traffic_metrics(traffic: Traffic) -> list[Metric]:
    return [
        Metric("sent_bytes_total", "Bytes sent to other nodes", traffic.sent_bytes),
        Metric("received_bytes_total", "Bytes received from other nodes", traffic.received_bytes),
        Metric("bad_messages_total", "Messages dropped as malformed", traffic.bad_messages),
    ]


def serve_metrics(
    text: str | None, security: Security, read: Callable[[], Iterable[Metric]]
) -> None:
    """Serves /metrics at HOST:PORT until the process ends. `read` is called on another thread."""
    if text is None:
        return
    address = Address.parse(text)
    security.check_unencrypted(address, "--metrics")
    try:
        from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
    except ImportError:
        raise InputError(
            "--metrics needs prometheus-client. Install rigpipe's metrics extra."
        ) from None

    class Figures:
        def collect(self) -> Iterator[Any]:
            families: dict[str, Any] = {}
            for metric in read():
                if metric.value is None:
                    continue
                kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
                empty = kind(f"rigpipe_{metric.name}", metric.help, labels=list(metric.labels))
                family = families.setdefault(metric.name, empty)
                family.add_metric(list(metric.labels.values()), metric.value)
            yield from families.values()

    registry = CollectorRegistry()
    figures: Any = Figures()
    registry.register(figures)
    ProcessCollector(registry=registry)
    try:
        start_http_server(address.port, address.to_bind().host, registry)
    except OSError as error:
        raise InputError(f"--metrics {text}: {error.strerror}. Choose another port.") from None
