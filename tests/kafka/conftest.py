import logging

import pytest

from benchmarks.kafka_rig import Rig


@pytest.fixture
async def rig(kafka):
    """A new topic of one partition on the shared broker."""
    async with Rig(kafka) as made:
        yield made


@pytest.fixture
def group(rig):
    return rig.group(commit_interval="20ms", refresh_interval="200ms")


@pytest.fixture
def said(caplog):
    """The log lines of one event, from workers in this process."""
    caplog.set_level(logging.INFO, "streamcpd")
    return lambda event: [line.getMessage() for line in caplog.records if getattr(line, "event", "") == event]
