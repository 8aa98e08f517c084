"""What a field says about whose reading it is, judged by its name, and what a key or an id looks like."""

import re
from collections.abc import Collection
from enum import IntEnum

from streamcpd.formats.plan.field_names import Role, meaning_of, squeeze, vocabulary, words_in
from streamcpd.formats.plan.measures import QUANTITIES, is_radio_part

PARENT = "(parent)"  # stands for the name of the object or list that holds a reading
OUTER = "outer."  # before the name of a wrapper's field, where the reading has one of that name too


class Tells(IntEnum):
    """In the order in which they make up a series' name."""

    PLACE = 1  # site, room
    GATEWAY = 2
    HOST = 3  # a computer: the thing measured, or only a relay
    DEVICE = 4
    NAME = 5  # name, topic
    SOME_ID = 6  # of a thing that is not known here, such as `kiln_id`
    BARE_ID = 7  # as often of the message as of its sender
    SENSOR = 8
    PART = 9  # interface, phase; only where it holds text
    LABEL = 10  # an entry of a map of labels


# fmt: off
_NOUNS = {
    Tells.PLACE: vocabulary("""
        site location loc room zone area building floor plant line place facility factory hall farm greenhouse
        city region rack bay well source src origin publisher ort standort raum"""),
    Tells.GATEWAY: vocabulary("gateway gw hub bridge"),
    Tells.HOST: vocabulary("host node instance server pod container"),
    Tells.DEVICE: vocabulary("""
        device dev machine asset equipment station meter vehicle turbine thing mote pump motor engine
        compressor valve tank inverter robot logger client beacon tracker truck car boiler chiller freezer
        fridge oven furnace fan panel charger plc controller rtu slave module generator transformer conveyor
        silo buoy sender chip esp8266 esp32 thermostat appliance board object enddevice deviceinfo
        geraet gerät maschine anlage dispositivo equipo appareil"""),
    Tells.SENSOR: vocabulary("""
        sensor probe series entity point datapoint datastream stream feed property item tag register detector
        oid symbol ticker capteur sonde"""),
    Tells.PART: vocabulary("""
        interface iface disk drive mount mountpoint filesystem cpu core gpu channel port phase axis circuit
        string cell slot component bearing side position path address sensortype connector pin"""),
}
_ID_WORDS = vocabulary("""
    id ids name no nr num number serial sn eui addr address mac uuid guid code alias identifier key tag ref
    label path instance reference""")
_SURE_ID_WORDS = vocabulary("id name uuid guid identifier")
_SERIALS = vocabulary("""
    serialnumber serialno mac macaddress macaddr imei eui deveui vin ieee ieeeaddr ieeeaddress friendlyname
    hostname unitid unitno mmsi icao sourceid subjectreference""")
_NOT_THINGS = vocabulary("""
    message msg event request trace span correlation transaction tx txn session batch lot job run order trip
    cycle record row reading measurement sample packet frame sequence uplink deduplication dedup schema type
    status state mode error fault alarm alert class label user operator owner customer tenant account shift
    recipe product program step test experiment trial file log entry data observation version firmware model
    profile unit metric field parameter variable signal metricset agent process thread day month""")
_LABEL_MAPS = vocabulary("labels tags dimensions dims")
_NOT_LABELS = vocabulary("status state mode level severity quality version firmware unit units message error")
_METRICS = vocabulary("""
    field metric metricname measurement variable parameter signal channel tag param measure measurename
    quantity attribute property observedproperty resourcename sensortype measurementtype readingtype
    metrictype fieldname variablename parametername signalname channelname propertyname attributename
    measurementname metricid signalid parameterid variableid obis obiscode measurand""")
_TYPES = vocabulary("type kind n k code valuetype")
_ADDRESSES = vocabulary("register slave address pin slot connector node")
_VALUES = vocabulary("""
    value val v reading result measurevalue sensorvalue metricvalue numericvalue doublevalue floatvalue
    intvalue integervalue longvalue valuedouble valuefloat valuenum presentvalue currentvalue wert valor
    valeur""")
STATISTICS = vocabulary("min max avg average mean median sum count std stddev last raw rms p50 p95 p99")
_NO_METRICS = vocabulary("""
    float double int integer long number numeric gauge counter float32 float64 int16 int32 int64 uint16 uint32
    telemetry reading measurement data metric sensor event update value sample analog ok alarm alert warning
    normal info absolute incremental""")
CONTAINERS = vocabulary("""
    readings reading values value data metrics items records messages results result samples measurements
    measures points datapoints rows entries events observations telemetry payload body list batch series
    sensors channels tags fields variables signals devices things nodes machines assets meters stations d
    state reported properties attributes params object content message after""")
# fmt: on

_RANDOM = r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|[0-9a-fA-F]{24,64}|[0-7][0-9A-Z]{25}"
_RANDOM_ID = re.compile(rf"(?:urn:uuid:|[a-z]{{1,8}}[-_:])?(?:{_RANDOM})")
RANDOM_KEYS = re.compile(rf"(?:(?:{_RANDOM})\n)*+")
_ROW_KEY = re.compile(
    r'\d+(\.\d+)?|0x[0-9a-f]{8}([0-9a-f]{8})?|\{.*"[\w.]*id": ?\d+\}|Struct\{\w*id=\d+\}'
    r"|\d{4}-\d\d-\d\d[T ].*|(row|msg|message|event|evt|reading|record)[-_:]?\d+",
    re.IGNORECASE,
)
_GATEWAY_KEY = re.compile(
    r"([a-z]+[-_ ]?)?(gateway|gw|hub|bridge|broker|collector|concentrator|edge)"
    r"([-_ :/]?[0-9a-f]*|[-_ ][a-z]+)",
    re.IGNORECASE,
)
_WORLDWIDE = re.compile(r"(?:[0-9a-f]{2}[:-]?){6,}", re.IGNORECASE)
_LOCAL = re.compile(
    r"(?:[a-z]{0,3}|sensor|probe|channel|input|node|device|slave|unit)[-_ ]?\d{0,3}", re.IGNORECASE
)
_NAME = r"[A-Za-z][a-z]{2,19}(?:[-_ ./][A-Za-z][a-z]*+)*+[-_ ]?\d{0,3}|(?:[0-9A-Fa-f]{2}:){5,7}[0-9A-Fa-f]{2}"
_A_NAME = re.compile(_NAME)
SOME_NAME = re.compile(rf"^\s*(?:{_NAME})[\s\0]*$", re.MULTILINE)  # among lines
_CHIP = re.compile(r"(dht|bm[ep]|sht|ds18|scd|sgp|aht|am2|si7|mpu|sds|pms|ccs|htu|pt1)\w*", re.IGNORECASE)
_PHASE = re.compile(r"(phase)?[-_ ]?(l?[123]|[abcnrstuvw])([-_]?(l[123]|n))?", re.IGNORECASE)
_SESSION = re.compile(r".*(@.*|[-_](?=[a-f]*\d)[0-9a-f]{8})", re.IGNORECASE)


def tells(name: str) -> Tells | None:
    *parents, leaf = name.removeprefix(OUTER).split(".")
    if name == PARENT:
        return Tells.SENSOR
    if is_radio_part(".".join(parents)) or any(map(str.isdigit, parents)) or "statuscode" in squeeze(name):
        return None
    role = meaning_of(name).role
    if role in (Role.TIME, Role.LABEL):
        return None
    own = words_in(leaf)
    if is_in_label_map(name) and role not in (Role.DEVICE, Role.SENSOR):
        return None if _NOT_LABELS.intersection(own) else Tells.LABEL
    if squeeze(leaf) in _SERIALS or squeeze(name) in _SERIALS:
        return Tells.HOST if squeeze(leaf) == "hostname" else Tells.DEVICE
    if (
        squeeze(leaf) in ("id", "name", "serial", "uuid")
        and parents
        and squeeze(parents[-1]) not in CONTAINERS
    ):
        own = words_in(parents[-1])[-1:] + own
    for kind, nouns in _NOUNS.items():
        if squeeze(leaf) in nouns:
            return kind
        for ending in _ID_WORDS:
            if (whole := "".join(own[-2:])).endswith(ending) and whole.removesuffix(ending) in nouns:
                return Tells.SENSOR if kind is Tells.PART else kind
    if role in (Role.DEVICE, Role.SENSOR):
        return Tells.DEVICE if role is Role.DEVICE else Tells.SENSOR
    if "".join(own) in ("name", "key", "topic", "mqtttopic", "serial", "displayname"):
        return Tells.NAME
    if own in (["id"], ["uuid"], ["uid"]):
        return Tells.BARE_ID
    if len(own) > 1 and own[-1] in _SURE_ID_WORDS and own[-2] not in _NOT_THINGS:
        return Tells.SOME_ID
    return None


def is_spelt_as_id(name: str) -> bool:
    """Whether a number in this field is an id: `pump_no`, but not `pump`, which may be its speed."""
    words = words_in(name.rpartition(".")[2])
    return (
        meaning_of(name).role is not Role.CHANNEL
        or (len(words) > 1 and words[-1] in _ID_WORDS)
        or (len(words) == 1 and words[0].endswith("id") and any(words[0][:-2] in n for n in _NOUNS.values()))
    )


def addresses_in(names: Collection[str]) -> list[str]:
    """Beside a bare value, a number under `register` or the like says where it was read."""
    found = [name for name in names if squeeze(name.rpartition(".")[2]) in _ADDRESSES]
    return found if found and any(map(is_value, names)) else []


def is_a_name(text: str) -> bool:
    """Whether an id is a word or a MAC address, as a thing's is and a message's is not."""
    return _A_NAME.fullmatch(text) is not None and not is_row_key(text)


def is_in_label_map(name: str) -> bool:
    return squeeze(name.rpartition(".")[0].rpartition(".")[2]) in _LABEL_MAPS


def is_label_map(name: str) -> bool:
    return squeeze(name) in _LABEL_MAPS


def is_value(name: str) -> bool:
    """Whether the name says that this is the reading, and not of what."""
    *parents, leaf = map(squeeze, name.split("."))
    return leaf in _VALUES and (not parents or parents[-1] in CONTAINERS | {"gauge", "counter"})


def metric_rank(name: str) -> int | None:
    """0 for a field that says what a value measures, and 1 for one that may."""
    *parents, leaf = map(squeeze, name.split("."))
    if "".join(parents[-1:]) + leaf in _METRICS or (leaf in _METRICS and CONTAINERS.issuperset(parents)):
        return 0
    return 1 if leaf in _TYPES | {"name", "key"} and CONTAINERS.issuperset(parents) else None


def names_a_metric(text: str) -> bool:
    return bool(text) and squeeze(text) not in _NO_METRICS


def is_quantity(text: str) -> bool:
    words = words_in(text)
    return bool(words) and words[0].rstrip("0123456789") in QUANTITIES | {"co"}


def is_quantity_alone(text: str) -> bool:
    """`temperature` or `Temp 2`, but not `Temperature Sensor`."""
    return squeeze(text).rstrip("0123456789") in QUANTITIES or squeeze(text) in QUANTITIES


def is_random(text: str) -> bool:
    return _RANDOM_ID.fullmatch(text) is not None


def is_row_key(key: str) -> bool:
    return _ROW_KEY.fullmatch(key) is not None


def is_gateway_key(key: str) -> bool:
    return len(key) < 60 and _GATEWAY_KEY.fullmatch(key) is not None


def is_worldwide(text: str) -> bool:
    """A MAC address, an EUI or a UUID, which needs nothing beside it."""
    return is_random(text) or _WORLDWIDE.fullmatch(text) is not None


def is_local(text: str) -> bool:
    """An id such as 3, `t1` or `DHT22`, which the next device is likely to have too."""
    return _LOCAL.fullmatch(text) is not None or is_kind_of_sensor(text)


def is_kind_of_sensor(text: str) -> bool:
    return _CHIP.fullmatch(text) is not None or squeeze(text) in QUANTITIES


def is_steady(name: str, text: str) -> bool:
    """False for the values of some fields that change while the sensor stays the same."""
    leaf = squeeze(name.rpartition(".")[2])
    if leaf == "phase":  # of a supply, not of a process
        return _PHASE.fullmatch(text) is not None
    if leaf == "oid":  # SNMP's, not MongoDB's
        return not is_random(text)
    if leaf in ("clientid", "node"):
        return _SESSION.fullmatch(text) is None
    return leaf != "position" or not text.casefold().startswith(("open", "clos", "up", "down"))
