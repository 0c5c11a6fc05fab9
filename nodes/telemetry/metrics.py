"""Serves a node's metrics to Prometheus."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rigpipe.core.errors import InputError


@dataclass(frozen=True)
class Metric:
    """Holds one value: a counter if its name ends in `_total`, else a gauge. None is left out."""

    name: str
    help: str
    value: float | None
    labels: Mapping[str, str] = field(default_factory=dict)


def traffic_metrics(sent_bytes: int, received_bytes: int, bad_messages: int) -> list[Metric]:
    return [
        Metric("sent_bytes_total", "Bytes sent to other nodes", sent_bytes),
        Metric("received_bytes_total", "Bytes received from other nodes", received_bytes),
        Metric("bad_messages_total", "Messages dropped as malformed", bad_messages),
    ]


def serve_http(host: str, port: int, read: Callable[[], Iterable[Metric]]) -> None:
    """Serves /metrics until the process ends. `read` is called on another thread."""
    try:
        from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
    except ImportError:
        raise InputError(
            "--metrics needs prometheus-client. Install rigpipe's metrics extra."
        ) from None

    class PrometheusCollector:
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
    collector: Any = PrometheusCollector()
    registry.register(collector)
    ProcessCollector(registry=registry)
    try:
        start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(
            f"--metrics {host}:{port}: {error.strerror}. Choose another port."
        ) from None
