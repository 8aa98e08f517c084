"""Which of Kafka's errors pass by themselves, and which need a person."""

import errno
import ssl

from aiokafka import errors

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.client.tokens import TokenUnavailable
from streamcpd.text import printable

# aiokafka's clients also check their own state with assertions, which a lost connection can trip.
KAFKA_ERRORS = (errors.KafkaError, OSError, AssertionError)
NETWORK_ERRORS = (errors.KafkaConnectionError, OSError)  # a timeout is an OSError

_ACLS = "Grant the ACLs that the docs list."
_PERMANENT: dict[type[BaseException], str] = {
    errors.TopicAuthorizationFailedError: f"Kafka denies access to a topic ({{}}). {_ACLS}",
    errors.GroupAuthorizationFailedError: f"Kafka denies access to the group ({{}}). {_ACLS}",
    errors.ClusterAuthorizationFailedError: f"Kafka denies a request ({{}}). {_ACLS}",
    errors.TransactionalIdAuthorizationFailed: (
        f"Kafka denies the use of a transactional id ({{}}). {_ACLS} Or set delivery to at-least-once."
    ),
    errors.SaslAuthenticationFailed: "Kafka no longer accepts the credentials ({}). Check them.",
    errors.IncompatibleBrokerVersion: (
        "The broker lacks a request that the worker needs ({}). If it has no transactions, set delivery "
        "to at-least-once."
    ),
    errors.InvalidTransactionTimeout: (
        "Kafka refuses transactions of 60 s ({}). Raise the broker's transaction.max.timeout.ms."
    ),
    errors.InvalidSessionTimeoutError: (
        "Kafka refuses the session_timeout ({}). Keep it within the broker's group.min.session.timeout.ms "
        "and group.max.session.timeout.ms."
    ),
    errors.InconsistentGroupProtocolError: "Another program uses this group ({}). Choose another group.",
    errors.InvalidTopicError: "Kafka refuses a topic's name ({}). Check the settings.",
    errors.PolicyViolationError: "Kafka's policy refuses to create a topic ({}). Create it by hand.",
    errors.InvalidConfigurationError: "Kafka refuses a topic's settings ({}). Create it by hand.",
    errors.MessageSizeTooLargeError: (
        "A record is too large for the state or alarm topic ({}). Raise its max.message.bytes."
    ),
    ssl.SSLCertVerificationError: "A broker's certificate is not trusted ({}). Check ssl_ca_file.",
}


def is_permanent(error: BaseException) -> bool:
    return any(isinstance(cause, (StreamcpdError, *_PERMANENT)) for cause in (error, _root(error)))


def raise_if_permanent(error: BaseException) -> None:
    for cause in (error, _root(error)):
        for kind, advice in _PERMANENT.items():
            if isinstance(cause, kind):
                detail = ", ".join(map(str, cause.args)) or kind.__name__
                raise StreamcpdError(advice.format(printable(detail, 300))) from error


def describe(error: BaseException) -> str:
    """A few words for a log line."""
    cause = _root(error)
    if limit := file_limit_reached(cause):
        return limit
    if isinstance(cause, TokenUnavailable):
        return str(cause)
    if isinstance(cause, errors.ProducerFenced):
        return "another worker has taken the partition, or a transaction took too long"
    if isinstance(cause, errors.UnknownTopicOrPartitionError) and cause.args:
        return f"a broker does not have the topic {printable(str(cause.args[0]), 300)}"
    if isinstance(error, TimeoutError):
        return str(error) or "Kafka did not answer in time"
    if isinstance(cause, OSError | EOFError | errors.KafkaConnectionError | errors.NodeNotReadyError):
        return "a broker cannot be reached"
    return printable(str(cause) or type(cause).__name__, 300)


def file_limit_reached(error: BaseException) -> str | None:
    if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE) and isinstance(error, OSError):
        return "this process may open no more files or sockets; raise its limit (ulimit -n)"
    return None


def _root(error: BaseException) -> BaseException:
    while error.__cause__ is not None:
        error = error.__cause__
    return error
