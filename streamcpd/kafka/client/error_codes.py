"""Kafka's error codes as exceptions. aiokafka knows few above 72, and calls the rest UnknownError."""

from aiokafka import errors

# Those that a client of ours can be given, from Kafka 4.4's own list.
_NEWER = {
    74: "FencedLeaderEpoch",
    75: "UnknownLeaderEpoch",
    76: "UnsupportedCompressionType",
    78: "OffsetNotAvailable",
    81: "GroupMaxSizeReached",
    82: "FencedInstanceId",
    87: "InvalidRecord",
    88: "UnstableOffsetCommit",
    89: "ThrottlingQuotaExceeded",
    97: "PrincipalDeserializationFailure",
    100: "UnknownTopicId",
    103: "InconsistentTopicId",
    105: "TransactionalIdNotFound",
    109: "OffsetMovedToTieredStorage",
    120: "TransactionAbortable",
    129: "RebootstrapRequired",
}
_FENCED = (47, 90)  # INVALID_PRODUCER_EPOCH, PRODUCER_FENCED
# The same request may succeed later: leaders and coordinators move, replicas and transactions catch up.
_PASSING = {3, 5, 6, 7, 13, 14, 15, 16, 19, 20, 41, 51, 55, 56, 74, 75, 78, 88, 89, 100, 103}

# aiokafka's own clients look there too. These act as its UnknownError does, but have a name.
for _code, _name in _NEWER.items():
    errors.kafka_errors.setdefault(_code, type(_name, (errors.UnknownError,), {"errno": _code}))


def raise_for(error_code: int, subject: str) -> None:
    if error_code in _FENCED:
        raise errors.ProducerFenced()
    if error_code:
        is_named = error_code in errors.kafka_errors
        error = errors.for_code(error_code)(subject if is_named else f"{subject} (error code {error_code})")
        error.errno = error_code
        raise error


def is_passing(error: BaseException) -> bool:
    return isinstance(error, errors.BrokerResponseError) and getattr(error, "errno", None) in _PASSING
