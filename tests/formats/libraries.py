"""Messages as the formats' own libraries make them."""

import pysparkplug as spb
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource

from tests.formats.helpers import NEW_YEAR


def sparkplug(kind, device, metrics, second=0, has_types=None):
    """A key and a value. A metric is a name or None, an alias or None, a type and a value."""
    time = (NEW_YEAR + second) * 1000
    made = tuple(
        spb.Metric(time, name, spb.DataType[type], value=value, alias=alias)
        for name, alias, type, value in metrics
    )
    payload = {"DBIRTH": spb.DBirth, "DDATA": spb.DData, "DCMD": spb.DData}[kind](time, second % 256, made)
    topic = spb.Topic("plant", spb.MessageType[kind], "edge", device)
    return str(topic).encode(), payload.encode(include_dtypes=kind == "DBIRTH" or bool(has_types))


class Instrumented:
    """A host with OpenTelemetry's SDK."""

    def __init__(self, host):
        self._reader = InMemoryMetricReader()
        resource = Resource({"host.name": host, "service.version": "1.2", "telemetry.sdk.name": "sdk"})
        self._provider = MeterProvider([self._reader], resource, shutdown_on_exit=False)
        self.meter = self._provider.get_meter("tests")

    def request(self):
        return encode_metrics(self._reader.get_metrics_data())
