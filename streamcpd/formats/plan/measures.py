"""What kind of number a field holds, judged by its name: housekeeping, a counter or a quality flag."""

import re
from collections.abc import Collection
from typing import Any

from streamcpd.formats.plan.field_names import squeeze, vocabulary, words_in

RADIO, BATTERY, DEVICE, EARLIER = "radio", "battery", "housekeeping", "of an earlier day"
KINDS_OF_HOUSEKEEPING = (RADIO, BATTERY, DEVICE, EARLIER)

# fmt: off
QUANTITIES = vocabulary("""
    temp temperature hum humidity rh pressure co2 co voc tvoc pm pm1 pm10 pm25 lux light illuminance power
    energy voltage current flow level speed rpm vibration moisture weight distance torque load frequency ph
    noise accel acceleration gyro cpu memory wind rain oxygen conductivity battery""")
_RADIO_WORDS = vocabulary("rssi snr lsnr lqi rsrp rsrq sinr rssnr csq")
_RADIO_NAMES = vocabulary("""
    linkquality signalstrength signalquality signallevel wifisignal wifistrength txpower spreadingfactor
    fport fcnt datarate airtime consumedairtime""")
_BESIDE_SNR = vocabulary("dr sf adr bw bandwidth freq freq1 freq2 port chan rfch")
_RADIO_PARTS = vocabulary("""
    rxinfo txinfo rxmetadata wifi wifista lora lorawan radio gateways gws hotspots cellular modem""")
_BATTERY_WORDS = vocabulary("battery batt bat vbat vbatt batv battv vcc")
_OF_A_BATTERY = vocabulary("level pct percent percentage low ok state status remaining")
_OF_ITS_VOLTAGE = vocabulary("voltage volt volts v mv")
_OF_STORAGE = vocabulary("current power soc soh amps temperature temp")
_DEVICE_NAMES = vocabulary("""
    uptime heap freeheap heapfree minfreeheap freeram ramfree fcntup fcntdown qos reconnects reboots restarts
    resets retries bootcount millis ttl""")
_BESIDE_HEAP = vocabulary("loadavg sleep")
_COUNTED_BY_DEVICES = vocabulary("""
    mqtt link boot reboot restart reset reconnect reconnection disconnect frame outage wake wakeup uplink
    transmit msg""")
_COUNTS = vocabulary("count counter cnt")
_SUMS = vocabulary("total today daily cumulative cum accumulated lifetime")
_SUMMED = vocabulary("""
    bytes packets errors requests count rain rainfall volume consumption production yield import export
    litres liters gallons m3 hours runtime distance flow water gas cycles""")
_COUNTERS = vocabulary("counter odometer totalizer totaliser energy kwh wh mwh pulses")
_TRAFFIC = vocabulary("bytes octets packets errors err dropped drop")
_DIRECTIONS = vocabulary("in out rx tx sent recv received receive transmit read write written")
_NEVER_COUNTERS = vocabulary("""
    mem memory swap inodes power current voltage pct percent rate per sec avg average mean min max delta
    interval period target limit remaining free used temperature temp pressure price cost factor""")
FLAGS = vocabulary("q quality qualitycode statuscode good isgood valid isvalid")
# fmt: on
_BAD = re.compile(r"\s*(bad|invalid|false\b|stale|error)", re.IGNORECASE)
_LEAST_BAD_STATUS = 0x8000_0000  # of OPC UA's status codes


def is_radio_part(name: str) -> bool:
    return not _RADIO_PARTS.isdisjoint(map(squeeze, name.split(".")))


def housekeeping(names: Collection[str], is_partial: bool = False) -> dict[str, str]:
    """The fields that are about the sender and not about what it measures, each with its kind.

    `is_partial` says that the sender has further fields in other messages.
    """
    leaves = {name: squeeze(name.rpartition(".")[2]) for name in names}
    words = {name: set(words_in(name)) for name in names}
    present = set(leaves.values())
    is_storage = "soc" in present or any(w & _BATTERY_WORDS and w & _OF_STORAGE for w in words.values())
    of_a_battery = _OF_A_BATTERY if is_partial else _OF_A_BATTERY | _OF_ITS_VOLTAGE
    # Zigbee2MQTT gives a battery's millivolts as `voltage`.
    is_cell = {"battery", "linkquality"} <= present and present.isdisjoint(["power", "current"])
    kinds = {}
    for name, leaf in leaves.items():
        own = words_in(name.rpartition(".")[2])
        about = set(own) if _BATTERY_WORDS.intersection(own) else set(words_in(name)[-len(own) - 1 :])
        if (
            leaf in _RADIO_NAMES
            or _RADIO_WORDS.intersection(own)
            or is_radio_part(name.rpartition(".")[0])
            or (leaf in _BESIDE_SNR and "snr" in present)
            or (leaf == "noise" and {"snr", "mod"} <= present)
        ):
            kinds[name] = RADIO
        elif (about & _BATTERY_WORDS and about - _BATTERY_WORDS <= of_a_battery and not is_storage) or (
            leaf == "voltage" and is_cell
        ):
            kinds[name] = BATTERY
        elif (
            leaf in _DEVICE_NAMES
            or leaf.startswith("uptime")
            or name.startswith("__")
            or (leaf in _BESIDE_HEAP and "heap" in present)
            or (len(own) > 1 and own[-1] in _COUNTS and own[-2] in _COUNTED_BY_DEVICES)
        ):
            kinds[name] = DEVICE
        elif "yesterday" in own:
            kinds[name] = EARLIER
    return kinds


def may_count_up(name: str) -> bool:
    """Only a suspicion, which `Memory` tries on the values."""
    own, words = words_in(name.rpartition(".")[2]), set(words_in(name))
    words -= {"current"} if words & _COUNTERS else set()
    if name.endswith("_total") and len(own) > 3:  # as Prometheus names them
        return True
    if not own or words & _NEVER_COUNTERS:
        return False
    return bool(
        _COUNTERS.intersection(own)
        or name.casefold() in ("counter.value", "total")
        or (_SUMS.intersection(own) and words & (_SUMMED | _COUNTERS))
        or name.endswith(("_total", "_seconds_count", "_seconds_sum", "_bucket"))
        or (words & _TRAFFIC and words & _DIRECTIONS)
    )


def flagged_by(name: str, channels: Collection[str]) -> tuple[str, ...]:
    """The channels whose quality this field gives, if it is such a flag."""
    parent, dot, leaf = name.rpartition(".")
    if squeeze(leaf) in ("code", "symbol") and squeeze(parent.rpartition(".")[2]) == "statuscode":
        return flagged_by(parent, channels)
    if squeeze(leaf) in FLAGS:  # not `status`: that is as often the machine's, whose faults must be heard
        return tuple(each for each in channels if each != name and each.startswith(parent + dot))
    words = words_in(leaf)
    if len(words) > 1 and words[-1] in FLAGS:
        subject = squeeze(parent) + "".join(words[:-1])
        return tuple(each for each in channels if squeeze(each) == subject)
    return ()


def is_bad(flag: Any) -> bool:
    if type(flag) is str:
        return _BAD.match(flag) is not None
    return flag is False


def is_bad_status(flag: Any) -> bool:
    """For a field that is named as OPC UA's status code."""
    return _LEAST_BAD_STATUS <= flag < 2 * _LEAST_BAD_STATUS if type(flag) in (int, float) else is_bad(flag)
