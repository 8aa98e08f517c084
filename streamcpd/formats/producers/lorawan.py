"""Events of the LoRaWAN servers ChirpStack and The Things Stack. Only the decoded payload is a reading."""

from typing import Any

from streamcpd.formats.producers.entries import Context, Entry, Parsed, flatten, object_at
from streamcpd.formats.producers.plain import object_entries
from streamcpd.formats.refusals import Refused

# Unless a setting names fields, nothing in these changes the readings.
UNREAD = ("rxInfo", "txInfo", "rx_metadata", "settings", "correlation_ids", "frm_payload", "consumed_airtime")
UNREAD_TEXT = "data"  # where it is text
_IDS = ("deviceInfo.deviceName", "deviceInfo.devEui", "end_device_ids.device_id", "end_device_ids.dev_eui")
_TIMES = ("time", "received_at")
_RADIO = ("fCnt", "dr", "rxInfo.0.rssi", "rxInfo.0.snr")
_RADIO_OF_THE_THINGS_STACK = ("f_cnt", "rx_metadata.0.rssi", "rx_metadata.0.snr")


def matches(value: Any) -> bool:
    return type(value) is dict and ("devEui" in object_at(value, "deviceInfo") or "end_device_ids" in value)


def entries(event: Any, context: Context) -> Parsed:
    uplink = object_at(event, "uplink_message")
    if payload := object_at(uplink, "decoded_payload"):
        reading: dict[str, Any] = {"uplink_message": {"decoded_payload": payload}}
    elif payload := object_at(event, "object"):
        reading = {"object": payload}
    elif event.get("data") or uplink.get("frm_payload"):
        raise Refused(
            "no_numbers", "The uplink is not decoded. Give its device a codec in the LoRaWAN server."
        )
    else:  # a join, an acknowledgement, a status
        return ()
    fields = flatten(event)
    radio = (*_RADIO, *(f"uplink_message.{name}" for name in _RADIO_OF_THE_THINGS_STACK))
    reading |= {name: fields[name] for name in radio if name in fields}
    if "dr" in reading:
        reading.setdefault("rxInfo.0.snr", None)  # a zero is not sent, and `dr` is radio only beside it
    shared = {name: fields[name] for name in (*_IDS, *_TIMES) if name in fields}
    tags = {name: item for name, item in fields.items() if type(item) is str and name not in shared}
    return object_entries(reading, Entry("lorawan", shared, tags=tags))
