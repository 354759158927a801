"""The real `watch` among models of Prometheus, Alertmanager and a webhook, on a simulated clock.

Time passes only while `watch` sleeps, and its couriers then work in turn, so a run is repeatable.
No socket is opened.
"""

import contextlib
import datetime as dt
import email.utils
import itertools
import json
import math
import queue
import threading
import time
import urllib.parse
import zlib
from unittest import mock

import httpx2
from cli_support import run

from streamcp.cli import _terminal
from streamcp.cli import watch as command
from streamcp.pipeline.alerts.delivery import Courier
from streamcp.pipeline.serving.routes import status_routes
from streamcp.pipeline.state.store import InUseError, Store
from streamcp.pipeline.watch import Watch
from streamcp.pipeline.web import Answer, NoAnswer, Server

_EXCHANGE, _ASSEMBLE = Server.exchange, command.assemble
START = 1_750_000_000.0
PROMETHEUS, ALERTMANAGER, HOOK = (f"http://127.0.0.1:{port}" for port in (1, 2, 3))


def _text_of(body):
    return body if isinstance(body, str) else json.dumps(body)


class Killed(BaseException):
    pass


class Prometheus:
    """Each host is at 100 until `set`. `answer` may return a status and a body in place of data."""

    def __init__(self, world, hosts):
        self._world = world
        self.levels = {host: [(-math.inf, 100)] for host in hosts}
        self.down = False
        self.hidden = 0
        self.answer = lambda fields: None
        self.queries = []

    def set(self, host, level, ago=0):
        """None is no sample."""
        self.levels.setdefault(host, [(-math.inf, None)]).append((self._world.now - ago, level))

    def handle(self, fields):
        self.queries.append(fields)
        if (answer := self.answer(fields)) is not None:
            return answer
        start, end, step = (int(float(fields[name])) for name in ("start", "end", "step"))
        hosts = [h for h in self.levels if fields["query"] == "load" or h in fields["query"]]
        result = [{"metric": {"host": h}, "values": self._of(h, start, end, step)} for h in hosts]
        return 200, {"status": "success", "data": {"result": result}}

    def _of(self, host, start, end, step):
        points = []
        for at in range(start, min(end, int(self._world.now)) + 1, step):
            level = next(level for since, level in reversed(self.levels[host]) if since <= at)
            if at > self._world.now - self.hidden:  # as VictoriaMetrics does
                points += [[at, points[-1][1]]] if points else []
            elif level is not None:
                points.append([at, str(level + zlib.crc32(f"{host}{at}".encode()) % 100 / 100)])
        return points


class Alertmanager:
    """Merges alerts as the real one does, and notifies of one that has fired for `group_wait`."""

    def __init__(self, world):
        self._world = world
        self.group_wait = 30
        self.down = False
        self.alerts = {}
        self.notified = {}  # what each alert said when it had first fired for long enough
        self.heard = {}  # when the alert of each host last had fired for long enough

    def firing(self, label="host"):
        """Leave out those that only tell that another has worsened."""
        own = (a for a in self.standing() if "streamcp_worsened" not in a["labels"])
        return sorted(a["labels"].get(label, "") for a in own)

    def standing(self):
        return [alert for alert in self.alerts.values() if alert["ends"] > self._world.now]

    def handle(self, posted):
        if posted is None:
            route = f"route:\n  group_wait: {self.group_wait}s\n  group_interval: 10s\n"
            return 200, {"config": {"original": route}}
        now = self._world.now
        for alert in posted:
            starts, ends = (dt.datetime.fromisoformat(alert[at]) for at in ("startsAt", "endsAt"))
            assert starts <= ends
            new = alert | {"starts": starts.timestamp(), "ends": ends.timestamp(), "since": now}
            old = self.alerts.get(name := json.dumps(alert["labels"], sort_keys=True))
            new["posted"] = now
            if old and (old["ends"] > now or old["posted"] == now):  # it looks only at a tick
                new["since"] = old["since"]
            if old and any(old["starts"] < new[at] < old["ends"] for at in ("starts", "ends")):
                new["starts"] = min(old["starts"], new["starts"])
                if new["ends"] > now or old["ends"] <= now:
                    new["ends"] = max(old["ends"], new["ends"])
            self.alerts[name] = new
        return 200, {}

    def tick(self):
        if self.down:
            self.alerts.clear()
        for alert in self.standing():
            if self._world.now >= alert["since"] + self.group_wait:
                self.heard[alert["labels"].get("host")] = self._world.now
                name = json.dumps(alert["labels"], sort_keys=True), alert["since"]
                self.notified.setdefault(name, alert["annotations"]["summary"])


class World(contextlib.ExitStack):
    """`now` is the servers' time. The clock of `watch` is `ahead` of that."""

    def __init__(self, folder, hosts="ab", tick=5):
        super().__init__()
        self.now, self.ahead, self._elapsed, self._tick = START, 0.0, 0.0, tick
        self.prometheus, self.alertmanager = Prometheus(self, hosts), Alertmanager(self)
        self.hook, self.hook_times, self.requests = [], [], []
        self.state = folder / "state.db"
        self.err, self.watch, self._signals = "", None, command._Signals()
        self._thread, self._stopping, self._couriers = None, False, {}
        self._orders, self._reports = queue.SimpleQueue(), queue.SimpleQueue()

    def __enter__(self):
        for target, name, stand_in in (
            (time, "time", lambda: self.now + self.ahead),
            (time, "monotonic", lambda: self._elapsed),
            (time, "sleep", self._sleep),
            (Server, "exchange", lambda *given, **named: self._shortcut(*given, **named)),
            (Courier, "start", lambda courier: self._couriers.update({courier: 0.0})),
            (command, "_output_is_closed", lambda: self._stopping),
            (command, "_signals", lambda: contextlib.nullcontext(self._signals)),
            (command, "assemble", self._assemble),
        ):
            self.enter_context(mock.patch.object(target, name, stand_in))
        self.callback(self.kill)
        return self

    def use_http(self):
        """Go through the HTTP client, which is slower, and keep its `requests`."""
        transport, client = httpx2.MockTransport(self._exchange), httpx2.AsyncClient
        stand_in = lambda **_: client(transport=transport, trust_env=False)  # noqa: E731
        self.enter_context(mock.patch.object(httpx2, "AsyncClient", stand_in))
        self.enter_context(mock.patch.object(Server, "exchange", _EXCHANGE))
        self.callback(self.kill)

    @property
    def warnings(self):
        return "\n".join(_terminal.warnings)

    def start(self, *flags, query="load", every="10s", since="1h"):
        """Watch a query, or with none, what the flags say."""
        given = ["--state", self.state, "--alertmanager", ALERTMANAGER, "--webhook", HOOK, *flags]
        if query is not None:
            given += ["--prometheus", PROMETHEUS, "--query", query]
            given += ["--every", every, "--since", since, "--cycles", "off"]

        def watch():
            try:
                self.err = run("watch", *given).err
            except Killed:
                pass
            finally:
                self._reports.put("ended")

        self.kill()
        self._thread, self._stopping = threading.Thread(target=watch, daemon=True), False
        self._thread.start()
        assert self._await(), self.err

    def wait(self, seconds):
        for _ in range(math.ceil(seconds / self._tick)):
            self.now, self._elapsed = self.now + self._tick, self._elapsed + self._tick
            self.alertmanager.tick()
            if self._thread is not None:
                self._orders.put("go on")
                assert self._await() or self._stopping, self.err

    def in_one_thread(self):
        """Read several inputs in turn, as only one thread can sleep on this clock."""

        def in_turn(watch):
            arrivals = {each: watch._arrivals(each) for each in watch.inputs}
            for each in itertools.cycle(arrivals):
                yield each, next(arrivals[each])

        return mock.patch.object(Watch, "_in_turn", in_turn)

    def reload(self):
        """Do what SIGHUP does."""
        self._signals.reload = True
        while self._signals.reload and self._thread is not None:
            self.wait(self._tick)

    def accept(self, *only):
        """Run `accept`. A running watch goes on while that waits for its answer."""
        opened = Store._open

        def open_later(store):
            self.wait(self._tick)
            if self._thread is not None:
                raise InUseError
            opened(store)

        flags = [f"--only={each}" for each in only]
        with mock.patch.object(Store, "_open", open_later):
            return run("accept", "--state", self.state, *flags)

    @property
    def is_running(self):
        return self._thread is not None

    def page(self, path="/", **fields):
        """Return what --status would serve."""
        return self._routes[path]({name: [text] for name, text in fields.items()}).content.decode()

    def summaries(self):
        return [alert["annotations"]["summary"] for alert in self.alertmanager.standing()]

    def stop(self):
        self._stopping = True
        while self._thread is not None:
            self.wait(self._tick)

    def kill(self):
        if self._thread is not None:
            self._orders.put("die")
            self._await()

    def _assemble(self, *given):
        self._couriers = {}
        self.watch = _ASSEMBLE(*given)
        self._routes = status_routes(self.watch, "status", list)
        return self.watch

    def _await(self):
        if self._reports.get(timeout=60) == "ended":
            self._thread, self._couriers = None, {}
        return self._thread is not None

    def _sleep(self, _seconds):
        for courier, due in self._couriers.items():
            if due <= self._elapsed:
                self._couriers[courier] = self._elapsed + (courier.work() or courier.work())
        self._reports.put("asleep")
        if self._orders.get() == "die":
            raise Killed

    def answer(self, url, body):
        parts = urllib.parse.urlsplit(url)
        posted = json.loads(body) if body else None
        if url.startswith(HOOK):
            self.hook.append(posted)
            self.hook_times.append(self.now)
            return 200, {}
        if url.startswith(PROMETHEUS):
            fields = dict(urllib.parse.parse_qsl(parts.query))
            return None if self.prometheus.down else self.prometheus.handle(fields)
        return None if self.alertmanager.down else self.alertmanager.handle(posted)

    def _shortcut(self, server, path="", query="", body=None, headers=None, most=0):
        if (answer := self.answer(f"{server.parts.geturl()}{path}?{query}", body)) is None:
            raise NoAnswer("Connection refused")
        server.ahead = self.now // 1 - time.time(), self.now // 1 + 1 - time.time()
        return Answer(answer[0], {}, _text_of(answer[1]).encode())

    def _exchange(self, request):
        self.requests.append(request)
        if (answer := self.answer(str(request.url), request.content)) is None:
            raise ConnectionRefusedError(111, "Connection refused")
        headers = {"Date": email.utils.formatdate(self.now, usegmt=True)}
        content = httpx2.ByteStream(_text_of(answer[1]).encode())
        return httpx2.Response(answer[0], headers=headers, stream=content)
