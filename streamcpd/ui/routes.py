"""The page's routes. All are GET, and none changes anything. They are stable: docs/ui.md lists them."""

import asyncio
import gzip
import hashlib
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

from aiohttp import web

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.reader import AlarmReader
from streamcpd.settings.load import Settings
from streamcpd.settings.worker import WorkerSettings
from streamcpd.ui import assets
from streamcpd.ui.alarm_chart import chart_of, recent_chart, trace_chart
from streamcpd.ui.chart import label, to_json
from streamcpd.ui.feed import Feed, Row
from streamcpd.ui.guard import add_headers, guard
from streamcpd.ui.overview import incident_row, incident_view, overview
from streamcpd.ui.statuses import Statuses, StatusesByGroup, row_of
from streamcpd.ui.window import fetch_latest, fetch_window

MOST_ROWS = 1000
SEARCHES_AT_ONCE = 2
MOST_SEARCHES = 16  # running and waiting

MOST_HOURS = 10**9 - 1

Result = TypeVar("Result")

_STYLES = ("base.css", "chart.css", "page.css", "overview.css")
_SCRIPTS = ("chart.js", "detail.js", "list.js", "overview.js", "page.js", "pane.js", "series.js", "words.js")
_TYPES = {"css": "text/css", "js": "text/javascript", "html": "text/html", "svg": "image/svg+xml"}


def make_app(
    settings: Settings, feed: Feed, reader: AlarmReader, allowed_hosts: Iterable[str]
) -> web.Application:
    api = _Api(settings, feed, reader)
    files = {name: assets.own(name) for name in (*_STYLES, *_SCRIPTS, "icon.svg")}
    files["plotly.js"] = assets.chart_library(extra="ui", purpose="The page")
    app = web.Application(middlewares=[guard(allowed_hosts)])
    app.on_response_prepare.append(add_headers)
    app.on_cleanup.append(api.close)
    app.add_routes(
        [
            web.get("/", _File("index.html", assets.own("index.html")).send),
            web.get("/healthz", api.health),
            web.get("/api/alarms", api.alarms),
            web.get("/api/alarm", api.alarm),
            web.get("/api/chart", api.chart),
            web.get("/api/overview", api.overview),
            web.get("/api/incident", api.incident),
            web.get("/api/statuses", api.statuses),
            web.get("/api/status", api.status),
            web.get("/api/readings", api.readings),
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
        self._statuses = StatusesByGroup(settings)
        self._overview: tuple[object, bytes] = None, b""

    async def close(self, _app: web.Application) -> None:
        self._statuses.close()

    async def health(self, _request: web.Request) -> web.Response:
        """Healthy while Kafka is down too: a restart would not help, and would lose the alarms held."""
        return _json({"status": "ok", "kafka": self._reader.state})

    async def alarms(self, request: web.Request) -> web.Response:
        series, kind, group = (request.query.get(name, "") for name in ("series", "kind", "group"))
        limit = _whole(request, "limit", 100, MOST_ROWS)
        status = {
            "state": self._reader.state,
            "trouble": self._reader.trouble,
            "topic": self._settings.connection.alarm_topic,
            "skipped": self._reader.skipped + self._feed.skipped,
        }
        return _json(status | self._feed.search(series, kind, limit, group))

    async def alarm(self, request: web.Request) -> web.Response:
        alarm = self._find(request)
        names = [label(channel["name"]) for channel in alarm["channels"]]
        row, tracker = Row.of(alarm), self._feed.incidents
        fault = tracker.find(row.group, row.id)
        return _json(
            {
                "row": row._asdict(),
                "names": names,
                "alarm": alarm,
                "is_open": bool(fault and fault.is_open and fault.id == row.id),
                "incident": fault and incident_row(tracker.incident_of(fault)),
            }
        )

    async def overview(self, request: web.Request) -> web.Response:
        group, hours = request.query.get("group", ""), _whole(request, "hours", 24, MOST_HOURS)
        feed, now = self._feed, time.time()
        if self._overview[0] != (key := (feed.added, group, hours, now // 60)):
            shown = overview(feed.incidents, feed.rows(group), group, 3600 * hours or math.inf, now)
            self._overview = key, to_json(shown)
        return web.Response(body=self._overview[1], content_type="application/json")

    async def incident(self, request: web.Request) -> web.Response:
        tracker, group = self._feed.incidents, request.query.get("group", "")
        for each in [group] if group else ["", *self._feed.groups]:
            if fault := tracker.find(each, request.query.get("id", "")):
                return _json(incident_view(tracker.incident_of(fault)))
        raise web.HTTPNotFound(text="That incident is not among those that the page holds.\n")

    async def statuses(self, request: web.Request) -> web.Response:
        statuses, limit = self._statuses_for(request), _whole(request, "limit", 100, MOST_ROWS)
        return _json(await statuses.update() | statuses.search(request.query.get("series", ""), limit))

    async def status(self, request: web.Request) -> web.Response:
        statuses, series = self._statuses_for(request), request.query.get("series", "")
        progress = await statuses.update()
        status = statuses.find(series, request.query.get("topic", ""))
        topic = status.topic if status else request.query.get("topic", "")
        alarms = self._feed.latest_of(series, topic, progress["group"], 20)
        rows = [Row.of(alarm)._asdict() for alarm in reversed(alarms)]
        return _json(progress | {"status": status and row_of(status), "alarms": rows})

    async def readings(self, request: web.Request) -> web.Response:
        statuses, series = self._statuses_for(request), request.query.get("series", "")
        group = (await statuses.update())["group"]
        status = statuses.find(series, request.query.get("topic", ""))
        if status is None:
            raise web.HTTPNotFound(text="The workers have saved no such series.\n")
        try:
            window = await self._in_turn(lambda: fetch_latest(self._settings, status))
        except StreamcpdError as error:
            return _json({"chart": None, "notes": [], "trouble": str(error)})
        chart, notes = recent_chart(status, window, self._feed.latest_of(series, status.topic, group))
        return _json({"chart": chart, "notes": notes, "trouble": ""})

    async def chart(self, request: web.Request) -> web.Response:
        alarm = self._find(request)
        try:
            window = await self._in_turn(lambda: fetch_window(self._settings, alarm))
        except StreamcpdError as error:
            return _json({"chart": trace_chart(alarm), "notes": [], "trouble": str(error)})
        chart, notes = chart_of(alarm, window, self._feed.neighbours(alarm))
        return _json({"chart": chart, "notes": notes, "trouble": ""})

    async def _in_turn(self, search: Callable[[], Awaitable[Result]]) -> Result:
        self._searches += 1
        try:
            if self._searches > MOST_SEARCHES:
                raise StreamcpdError("Too many searches for readings are under way. Try again in a moment.")
            async with self._turns:
                return await search()
        finally:
            self._searches -= 1

    def _statuses_for(self, request: web.Request) -> Statuses:
        """Without `group`: the page's own, unless all the alarms come from one other."""
        own, groups = self._settings.worker.group, self._feed.groups
        group = request.query.get("group") or (
            groups[0] if len(groups) == 1 and own == WorkerSettings.group else own
        )
        if group not in (own, *groups) or not group.isprintable():
            raise web.HTTPNotFound(text="No alarm names that group. Start the page with its --group.\n")
        return self._statuses.of(group)

    def _find(self, request: web.Request) -> AlarmMessage:
        alarm = self._feed.get(request.query.get("id", ""), request.query.get("group", ""))
        if alarm is None:
            raise web.HTTPNotFound(text="That alarm is not among those that the page holds.\n")
        return alarm


def _whole(request: web.Request, name: str, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) <= most):
        raise web.HTTPBadRequest(text=f"{name} must be a whole number up to {most}.\n")
    return int(text)


def _json(value: Any) -> web.Response:
    return web.Response(body=to_json(value), content_type="application/json")
