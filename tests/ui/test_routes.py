"""The routes and their guards, on a server whose Kafka is down."""

import socket
import subprocess
import sys

import orjson
import pytest
from aiohttp.test_utils import TestClient, TestServer

from streamcpd.kafka.alarms.reader import AlarmReader
from streamcpd.settings.load import load_settings
from streamcpd.ui.feed import Feed
from streamcpd.ui.routes import make_app
from tests.support.alarms import alarm_message
from tests.support.broker import dead_address
from tests.support.processes import run_cli

ALARM = alarm_message() | {"trace": [0.2, 1.5]}


@pytest.fixture
def feed():
    feed = Feed()
    feed.add(ALARM)
    return feed


@pytest.fixture
async def client(feed):
    with dead_address() as address:
        secret = {"sasl_username": "page", "sasl_password": "hunter-2"}
        settings = load_settings({"bootstrap_servers": address, **secret})
        app = make_app(settings, feed, AlarmReader(settings.connection), ["Alarms.Example"])
        async with TestClient(TestServer(app)) as client:
            yield client


async def test_only_addresses_localhost_and_allowed_names_are_served(client):
    allowed = ["localhost:1", "127.0.0.1", "[::1]:8080", "alarms.example", "ALARMS.example.:443"]
    refused = ["other.example", "localhost.other.example", "127.0.0.1.other.example", "x.alarms.example", ":"]
    for path in ("/", "/api/alarms"):
        statuses = [(await client.get(path, headers={"Host": host})).status for host in allowed + refused]
        assert statuses == [200] * len(allowed) + [403] * len(refused)
    assert "--allow-host" in await (await client.get("/", headers={"Host": "ui"})).text()
    assert (await client.get("/healthz", headers={"Host": "ui"})).status == 200


async def test_another_site_may_link_to_the_page_but_not_call_it(client):
    foreign = {"Sec-Fetch-Site": "cross-site"}
    assert (await client.get("/", headers=foreign)).status == 200
    assert (await client.get("/api/chart", params={"id": ALARM["id"]}, headers=foreign)).status == 403


async def test_no_route_takes_a_write(client):
    assert {route.method for route in client.app.router.routes()} == {"GET", "HEAD"}
    assert (await client.post("/api/alarms")).status == 405


async def test_every_answer_carries_the_policy_and_only_listed_files_are_served(client):
    paths = {"/": 200, "/static/page.js": 200, "/api/alarms": 200, "/api/alarm?id=x": 404, "/routes.py": 404}
    for path, status in (paths | {"/static/..%2Froutes.py": 404}).items():
        response = await client.get(path)
        assert response.status == status
        assert "script-src 'self';" in response.headers["Content-Security-Policy"]
        assert response.headers["X-Content-Type-Options"] == "nosniff"


async def test_the_chart_library_is_sent_packed_and_once(client):
    first = await client.get("/static/plotly.js")
    assert b"plotly.js v" in await first.read()
    assert first.headers["Content-Encoding"] == "gzip"
    again = await client.get("/static/plotly.js", headers={"If-None-Match": first.headers["ETag"]})
    assert again.status == 304


async def test_a_bad_limit_is_refused(client):
    for limit in ("-1", "1001", "ten", "", "²", "9" * 5000):
        response = await client.get("/api/alarms", params={"limit": limit})
        assert (response.status, "limit must be" in await response.text()) == (400, True)


async def test_without_kafka_the_chart_says_why_and_still_has_the_trace(client):
    text = await (await client.get("/api/chart", params={"id": ALARM["id"]})).text()
    answer = orjson.loads(text)
    assert "Cannot reach Kafka" in answer["trouble"]
    assert answer["chart"]["ratio"]["y"] == ALARM["trace"]
    assert "hunter-2" not in text


async def test_odd_alarms_break_no_route(client, feed):
    oddities = [
        {"time": None, "change_time": None, "statistic": None},
        {"time": "yesterday", "change_time": "0001-01-01T00:00:00+14:00"},
        {"time": "2026-01-01T00:00:00"},
        {
            "index": 0,
            "change_index": 2**52,
            "group": "\x00",
            "muted": {"reason": 5},
            "trace": [1e308, None, -1e308],
        },
        {"trace": [None]},
        {"time": "9999-12-31T23:59:59.999999Z", "change_time": "0001-01-01T00:00:00Z"},
        {"trace": [0.5] * 100_000},
        {"kind": "\x1b[2J" * 100, "series": "\u202e" * 5000, "channels": []},
        {"source": {"topic": None, "partition": None, "offset": 0}},
        {"source": {"topic": "no such/name", "partition": 0, "offset": -1}},
    ]
    for number, fields in enumerate(oddities):
        feed.add(ALARM | fields | {"id": f"odd {number}"})
        for path in ("/api/alarms", "/api/alarm", "/api/chart", "/api/overview", "/api/incident"):
            assert (await client.get(path, params={"id": f"odd {number}"})).status == 200, (path, number)
        assert (await client.get("/api/overview", params={"hours": "0"})).status == 200


async def test_without_kafka_the_series_say_why_they_are_missing(client):
    while (answer := await (await client.get("/api/statuses")).json())["is_loading"]:
        pass
    assert "Cannot reach Kafka" in answer["trouble"]
    assert (await client.get("/api/readings", params={"series": "a"})).status == 404
    assert (await client.get("/api/statuses", params={"group": "nobody's"})).status == 404


def test_a_taken_port_and_an_empty_host_are_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, dead_address() as address:
        common = ["ui", "--bootstrap-servers", address, "--port", taken.getsockname()[1]]
        busy, empty = run_cli(*common), run_cli(*common, "--host", "")
    assert (busy.returncode, empty.returncode) == (1, 2)
    assert "address already in use. Choose another --port" in busy.stderr
    assert "give an address" in empty.stderr


def test_a_missing_extra_is_named():
    code = "import sys; sys.modules['aiohttp'] = None; from streamcpd.cli.main import main; main()"
    with dead_address() as address:
        command = [sys.executable, "-c", code, "ui", "--bootstrap-servers", address]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "needs the 'ui' extra" in result.stderr
    assert "Traceback" not in result.stderr
