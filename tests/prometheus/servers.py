"""Prometheus, VictoriaMetrics, Alertmanager and a target to scrape, all on loopback."""

import http.server
import json
import shutil
import socket
import subprocess
import threading
import urllib.request

from service_support import wait_for

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Daemon:
    """Starts with its `with` block, and can be killed and started again in it."""

    def __init__(self, folder, *command, listen="--web.listen-address"):
        self.address = free_address()
        self.url = f"http://{self.address}"
        self._folder = folder
        self._command = [*map(str, command), f"{listen}={self.address}"]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with open(self._folder / "log", "ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_for(self._is_ready)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def get(self, path):
        return json.load(_OPENER.open(self.url + path))

    def post(self, path, text):
        _OPENER.open(self.url + path, text.encode()).close()

    def _is_ready(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        try:
            return _OPENER.open(f"{self.url}/-/ready").status == 200
        except OSError as error:
            return getattr(error, "code", None) in (400, 401)  # it wants TLS, or a login


def prometheus(folder, *flags, history="", target=None, store=None):
    """`history` is OpenMetrics text, and `target` an address to scrape five times a second.

    `store` is another server, whose series it reads too.
    """
    folder.mkdir(exist_ok=True)
    if history:
        (folder / "history").write_text(history + "# EOF\n")
        load = [
            "promtool",
            "tsdb",
            "create-blocks-from",
            "--max-block-duration=999h",
            "openmetrics",
        ]
        subprocess.run(
            [*load, folder / "history", folder / "data"], check=True, capture_output=True
        )
    jobs = [{"job_name": "shop", "static_configs": [{"targets": [target]}]}] if target else []
    config = {"global": {"scrape_interval": "200ms"}, "scrape_configs": jobs}
    if store:
        config["remote_read"] = [{"url": f"{store.url}/api/v1/read", "read_recent": True}]
    (folder / "config.yml").write_text(json.dumps(config))
    storage = [f"--storage.tsdb.path={folder / 'data'}", "--storage.tsdb.retention.time=1y"]
    return Daemon(folder, "prometheus", f"--config.file={folder / 'config.yml'}", *storage, *flags)


def victoria_metrics(folder, *flags):
    folder.mkdir()
    storage = [f"-storageDataPath={folder / 'data'}", "-memory.allowedBytes=200MB"]
    return Daemon(folder, "victoria-metrics", *storage, *flags, listen="-httpListenAddr")


def alertmanager(folder, pager, routes=()):
    """It pages the address `pager` at once, and tells it of resolutions too.

    Each of `routes` is a matcher, and the address to page in its place.
    """
    folder.mkdir()
    route = {"receiver": "pager", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    route["routes"] = [{"matchers": [matcher], "receiver": matcher} for matcher, _ in routes]
    receivers = [
        {"name": name, "webhook_configs": [{"url": f"http://{address}"}]}
        for name, address in (("pager", pager), *routes)
    ]
    (folder / "config.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
    program = shutil.which("prometheus-alertmanager") or "alertmanager"
    flags = [f"--config.file={folder / 'config.yml'}", f"--storage.path={folder / 'data'}"]
    return Daemon(folder, program, *flags, "--cluster.listen-address=")


class Target(http.server.ThreadingHTTPServer):
    """Exports queue_wait for each host in `levels`, with a little noise."""

    def __init__(self, levels, random):
        self.levels = levels

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                lines = (
                    f'queue_wait{{host="{h}"}} {random.normal(v)}\n' for h, v in levels.items()
                )
                self.send_response(200)
                self.send_header("Content-Type", "text/plain; version=0.0.4")
                self.end_headers()
                self.wfile.write("".join(lines).encode())

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
