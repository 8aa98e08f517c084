"""The page's routes. All are GET, and none changes anything. Only / and /healthz are public."""

import asyncio
import gzip
import hashlib
from collections.abc import Iterable
from typing import Any

from aiohttp import web

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.reader import AlarmReader
from streamcpd.settings.load import Settings
from streamcpd.ui import assets
from streamcpd.ui.alarm_chart import chart_of, trace_chart
from streamcpd.ui.chart import label, to_json
from streamcpd.ui.feed import Feed, Row
from streamcpd.ui.guard import add_headers, guard
from streamcpd.ui.window import fetch_window

MOST_ROWS = 1000
SEARCHES_AT_ONCE = 2
MOST_SEARCHES = 16  # running and waiting

_STATIC = ("base.css", "chart.css", "page.css", "chart.js", "detail.js", "list.js", "page.js", "words.js")
_TYPES = {"css": "text/css", "js": "text/javascript", "html": "text/html", "svg": "image/svg+xml"}


def make_app(
    settings: Settings, feed: Feed, reader: AlarmReader, allowed_hosts: Iterable[str]
) -> web.Application:
    api = _Api(settings, feed, reader)
    files = {name: assets.own(name) for name in (*_STATIC, "icon.svg")}
    files["plotly.js"] = assets.chart_library(extra="ui", purpose="The page")
    app = web.Application(middlewares=[guard(allowed_hosts)])
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            web.get("/", _File("index.html", assets.own("index.html")).send),
            web.get("/healthz", api.health),
            web.get("/api/alarms", api.alarms),
            web.get("/api/alarm", api.alarm),
            web.get("/api/chart", api.chart),
            *(web.get(f"/static/{name}", _File(name, content).send) for name, content in files.items()),
        ]
    )
    return app


class _File:
    def __init__(self, name: str, content: bytes) -> None:
        self._type, self._content = _TYPES[name.rpartition(".")[2]], content
        self._packed = gzip.compress(content, 1)
        self._tag = f'W/"{hashlib.sha256(content).hexdigest()[:32]}"'

    async def send(self, request: web.Request) -> web.Response:
        headers = {"ETag": self._tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == self._tag:
            return web.Response(status=304, headers=headers)
        body = self._content
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = self._packed, "gzip"
        return web.Response(body=body, content_type=self._type, charset="utf-8", headers=headers)


class _Api:
    def __init__(self, settings: Settings, feed: Feed, reader: AlarmReader) -> None:
        self._settings, self._feed, self._reader = settings, feed, reader
        self._turns, self._searches = asyncio.Semaphore(SEARCHES_AT_ONCE), 0

    async def health(self, _request: web.Request) -> web.Response:
        """Healthy while Kafka is down too: a restart would not help, and would lose the alarms held."""
        return _json({"status": "ok", "kafka": self._reader.state})

    async def alarms(self, request: web.Request) -> web.Response:
        query, limit = request.query, request.query.get("limit", "100")
        if not (limit.isascii() and limit.isdigit() and len(limit) < 10 and int(limit) <= MOST_ROWS):
            raise web.HTTPBadRequest(text=f"limit must be a whole number up to {MOST_ROWS}.\n")
        status = {
            "state": self._reader.state,
            "trouble": self._reader.trouble,
            "topic": self._settings.connection.alarm_topic,
            "skipped": self._reader.skipped + self._feed.skipped,
        }
        return _json(status | self._feed.search(query.get("series", ""), query.get("kind", ""), int(limit)))

    async def alarm(self, request: web.Request) -> web.Response:
        alarm = self._find(request)
        names = [label(channel["name"]) for channel in alarm["channels"]]
        return _json({"row": Row.of(alarm)._asdict(), "names": names, "alarm": alarm})

    async def chart(self, request: web.Request) -> web.Response:
        alarm = self._find(request)
        self._searches += 1
        try:
            if self._searches > MOST_SEARCHES:
                raise StreamcpdError("Too many searches for readings are under way. Try again in a moment.")
            async with self._turns:
                window = await fetch_window(self._settings, alarm)
        except StreamcpdError as error:
            return _json({"chart": trace_chart(alarm), "notes": [], "trouble": str(error)})
        finally:
            self._searches -= 1
        chart, notes = chart_of(alarm, window, self._feed.neighbours(alarm))
        return _json({"chart": chart, "notes": notes, "trouble": ""})

    def _find(self, request: web.Request) -> AlarmMessage:
        alarm = self._feed.get(request.query.get("id", ""))
        if alarm is None:
            raise web.HTTPNotFound(text="That alarm is not among those that the page holds.\n")
        return alarm


def _json(value: Any) -> web.Response:
    return web.Response(body=to_json(value), content_type="application/json")
