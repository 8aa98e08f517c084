import functools
import os
import uuid

import pytest
from filelock import FileLock

from streamcpd.kafka.local_broker import LocalKafka
from streamcpd.kafka.local_broker.install import KAFKA_VERSION, find_jars
from tests.support.processes import Processes


def pytest_addoption(parser):
    parser.addoption("--kafka-version", default=KAFKA_VERSION, help="One before 4 runs with ZooKeeper.")


@pytest.fixture(scope="session")
def new_kafka(pytestconfig, tmp_path_factory):
    """LocalKafka, in the version under test."""
    version = pytestconfig.getoption("--kafka-version")
    with FileLock(tmp_path_factory.getbasetemp().parent / "kafka.lock"):  # two Mavens would share one cache
        find_jars(version)
    return functools.partial(LocalKafka, version=version)


@pytest.fixture(scope="session", autouse=True)
def no_settings_from_the_shell():
    """A developer's own STREAMCPD_* variables must not point a test at their cluster."""
    with pytest.MonkeyPatch.context() as patch:
        for variable in list(os.environ):
            if variable.startswith("STREAMCPD_") and variable != "STREAMCPD_DATA":
                patch.delenv(variable)
        yield


@pytest.fixture(scope="session")
def kafka(new_kafka):
    """The broker that all tests share. A test that kills one starts its own."""
    with new_kafka() as broker:
        yield broker


@pytest.fixture
def name():
    """A prefix for this test's topics and groups."""
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture
def processes():
    """Starts commands in the background, and kills those still running when the test ends."""
    with Processes() as started:
        yield started
