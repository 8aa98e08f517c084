"""A sensor's message in each format that is timed. Each maker takes its number, a time and a reading."""

import io
import struct
import uuid
import zlib
from collections.abc import Callable
from datetime import UTC, datetime

import cbor2
import fastavro
import msgpack
import orjson
import pysparkplug
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

Maker = Callable[[int, int, float], tuple[bytes, bytes]]

AVRO = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "sensor_id", "type": "string"},
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "value", "type": ["null", "double"]},
    ],
}
_AVRO = fastavro.parse_schema(AVRO)
_CONNECT = {
    "type": "struct",
    "fields": [
        {"type": "string", "optional": False, "field": "sensor_id"},
        {
            "type": "int64",
            "optional": False,
            "name": "org.apache.kafka.connect.data.Timestamp",
            "field": "ts",
        },
        {"type": "double", "optional": True, "field": "value"},
    ],
    "optional": False,
    "name": "Reading",
}


def _keyed(spell: Callable[[str, int, float], object]) -> Maker:
    def make(sensor: int, time: int, x: float) -> tuple[bytes, bytes]:
        value = spell(name := f"sensor-{sensor:05}", time, x)
        text = value.encode() if isinstance(value, str) else value
        return name.encode(), text if isinstance(text, bytes) else orjson.dumps(text)

    return make


def _iso(time: int) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat()


def _avro(name: str, time: int, x: float) -> bytes:
    fastavro.schemaless_writer(
        body := io.BytesIO(), _AVRO, {"sensor_id": name, "ts": time * 1000, "value": x}
    )
    return b"\0\0\0\0\1" + body.getvalue()


def _sparkplug(sensor: int, time: int, x: float) -> tuple[bytes, bytes]:
    """A birth at every 1,000th second, and the alias alone in between."""
    is_birth = time % 1000 == 0
    metric = pysparkplug.Metric(
        time * 1000, "Pressure" if is_birth else None, pysparkplug.DataType.DOUBLE, None, x, 1
    )
    payload = (pysparkplug.DBirth if is_birth else pysparkplug.DData)(time * 1000, time % 256, (metric,))
    topic = f"spBv1.0/plant/{'DBIRTH' if is_birth else 'DDATA'}/edge/sensor-{sensor:05}"
    return topic.encode(), payload.encode(include_dtypes=is_birth)


def _otlp(name: str, time: int, x: float) -> MetricsData:
    request = MetricsData()
    resource = request.resource_metrics.add()
    for key, text in (("host.name", name), ("service.name", "pumps"), ("telemetry.sdk.language", "go")):
        resource.resource.attributes.add(key=key, value={"string_value": text})
    scope = resource.scope_metrics.add(scope={"name": "plant"})
    for place, metric in enumerate(["hw.temperature", "hw.pressure", "hw.fan.speed", "hw.humidity"]):
        point = scope.metrics.add(name=metric, unit="1").gauge.data_points.add(time_unix_nano=time * 10**9)
        point.as_double = x + place
        point.attributes.add(key="hw.id", value={"string_value": "main"})
    return request


def _otlp_json(name: str, time: int, x: float) -> object:
    from google.protobuf.json_format import MessageToDict

    return MessageToDict(_otlp(name, time, x))


def _uplink(name: str, time: int, x: float) -> object:
    """ChirpStack's, heard by one or two gateways."""
    noise = zlib.crc32(f"{name} {time}".encode()) % 2**31
    heard = {"uplinkId": noise, "nsTime": _iso(time), "rssi": -60 - noise % 40, "snr": noise % 90 / 10}
    heard |= {"channel": noise % 8, "location": {}, "context": f"{noise:08x}", "crcStatus": "CRC_OK"}
    return {
        "deduplicationId": str(uuid.UUID(int=noise**4)),
        "time": _iso(time),
        "deviceInfo": {
            "tenantName": "plant",
            "applicationName": "pumps",
            "deviceName": name,
            "devEui": name[-5:] * 3 + "a",
        },
        "devAddr": "00189440",
        "adr": True,
        "dr": 5,
        "fCnt": time % 65536,
        "fPort": 1,
        "confirmed": False,
        "data": struct.pack("f", x).hex(),
        "object": {"temperature": x, "humidity": round(x / 2, 1)},
        "rxInfo": [{"gatewayId": f"0016c001f153a14{n}", **heard} for n in range(1 + noise % 2)],
        "txInfo": {
            "frequency": 867_100_000 + noise % 5 * 200_000,
            "modulation": {"lora": {"bandwidth": 125_000}},
        },
    }


def _collectd(name: str, time: int, x: float) -> object:
    names = {"host": name, "plugin": "load", "plugin_instance": "", "type": "load", "type_instance": ""}
    kinds = {"dstypes": ["gauge"] * 3, "dsnames": ["shortterm", "midterm", "longterm"]}
    return [
        {
            "values": [x, round(x / 2, 3), round(x / 3, 3)],
            **kinds,
            "time": time + 0.125,
            "interval": 10.0,
            **names,
        }
    ]


PLAIN = "plain JSON"
ONE_READING: dict[str, Maker] = {
    PLAIN: _keyed(lambda name, t, x: {"ts": t * 1000, "value": x}),
    "InfluxDB lines": _keyed(lambda name, t, x: f"pump,host={name},site=a bar={x} {t}000000000\n"),
    "Telegraf JSON": _keyed(
        lambda name, t, x: {
            "fields": {"bar": x},
            "name": "pump",
            "tags": {"host": name, "site": "a"},
            "timestamp": t,
        }
    ),
    "Kafka Connect": _keyed(
        lambda name, t, x: {"schema": _CONNECT, "payload": {"sensor_id": name, "ts": t * 1000, "value": x}}
    ),
    "registry Avro": _keyed(_avro),
    "Sparkplug B": _sparkplug,
}
LARGER: dict[str, tuple[Maker, Callable[[bytes], object]]] = {  # each with its bare parse
    "OTLP, Protobuf": (_keyed(lambda *reading: _otlp(*reading).SerializeToString()), MetricsData.FromString),
    "OTLP, JSON": (_keyed(_otlp_json), orjson.loads),
    "LoRaWAN uplink": (_keyed(_uplink), orjson.loads),
    "collectd": (_keyed(_collectd), orjson.loads),
}
OTHERS: dict[str, Maker] = {
    "SenML": _keyed(lambda name, t, x: [{"bn": f"{name}/", "bt": t, "n": "bar", "v": x}]),
    "Graphite": _keyed(lambda name, t, x: f"plant.{name}.bar {x} {t}"),
    "CSV lines": _keyed(lambda name, t, x: f"{_iso(t)},{name},{x}"),
    "registry JSON": _keyed(lambda name, t, x: f'\0\0\0\0\1{{"ts":{t},"value":{x}}}'),
    "MessagePack": _keyed(lambda name, t, x: msgpack.packb({"ts": t, "value": x})),
    "CBOR": _keyed(lambda name, t, x: cbor2.dumps({"ts": t, "value": x})),
}
