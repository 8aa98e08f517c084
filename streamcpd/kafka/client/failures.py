"""Which of Kafka's errors pass by themselves, and which need a person."""

import ssl

from aiokafka import errors

from streamcpd.errors import StreamcpdError
from streamcpd.text import printable

# What aiokafka's producer raises at its next call once a transaction has failed in the background.
WRONG_STATE_ERRORS = (errors.IllegalOperation, AssertionError)
KAFKA_ERRORS = (errors.KafkaError, OSError, *WRONG_STATE_ERRORS)

_ACLS = "Grant the ACLs that the docs list."
_PERMANENT: dict[type[BaseException], str] = {
    errors.TopicAuthorizationFailedError: f"Kafka denies access to a topic ({{}}). {_ACLS}",
    errors.GroupAuthorizationFailedError: f"Kafka denies access to the group ({{}}). {_ACLS}",
    errors.ClusterAuthorizationFailedError: f"Kafka denies a request ({{}}). {_ACLS}",
    errors.TransactionalIdAuthorizationFailed: (
        f"Kafka denies the use of a transactional id ({{}}). {_ACLS} Or set delivery to at-least-once."
    ),
    errors.SaslAuthenticationFailed: "Kafka no longer accepts the credentials ({}). Check the password.",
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
    errors.InvalidReplicationFactorError: "Kafka cannot create a topic ({}). Set replication_factor.",
    errors.PolicyViolationError: "Kafka's policy refuses to create a topic ({}). Create it by hand.",
    errors.InvalidConfigurationError: "Kafka refuses a topic's settings ({}). Create it by hand.",
    errors.MessageSizeTooLargeError: (
        "A record is too large for the state or alarm topic ({}). Raise its max.message.bytes."
    ),
    ssl.SSLCertVerificationError: "A broker's certificate is not trusted ({}). Check ssl_ca_file.",
}


def raise_if_permanent(error: BaseException) -> None:
    for cause in (error, _root(error)):
        for kind, advice in _PERMANENT.items():
            if isinstance(cause, kind):
                detail = ", ".join(map(str, cause.args)) or kind.__name__
                raise StreamcpdError(advice.format(printable(detail, 300))) from error


def describe(error: BaseException) -> str:
    """A few words for a log line."""
    cause = _root(error)
    if isinstance(cause, errors.ProducerFenced):
        return "another worker has taken the partition, or a transaction took too long"
    if isinstance(error, TimeoutError):
        return str(error) or "Kafka did not answer in time"
    if isinstance(cause, OSError | EOFError | errors.KafkaConnectionError | errors.NodeNotReadyError):
        return "a broker cannot be reached"
    return printable(str(cause) or type(cause).__name__, 300)


def _root(error: BaseException) -> BaseException:
    while error.__cause__ is not None:
        error = error.__cause__
    return error
