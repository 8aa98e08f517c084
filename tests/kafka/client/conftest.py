import pytest

from tests.support.secure_broker import secure_kafka


@pytest.fixture(scope="package")
def secure(tmp_path_factory):
    with secure_kafka(tmp_path_factory.mktemp("secrets")) as broker:
        yield broker
