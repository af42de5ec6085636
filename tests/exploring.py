"""What the explorer's tests share: a user's map with known values, and a client like the page."""

import base64
import json
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np

HOSTILE = "<img src=x onerror=alert(1)></script>$token"
MODEL = """\
from pathlib import Path
import jaxfli as jf

Path(__file__).with_name("was-run").touch()
bent = jf.Map(lambda t, z, params: [params["rate"] * z[0] + z[0] ** 2, z[1] / 2], ("a", "b"))
"""
CONFIG = f"""
[system]
name = "model.py:bent"

[grid]
a = {{ min = 0, max = 1, n = 21 }}
b = {{ min = -1, max = 1, n = 11 }}
rate = [2, 3, 5]

[indicators.fli]
time = 2
vector = [1, 0]

[plot]
title = "{HOSTILE}"
dpi = 40
"""


def write_model(folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "bent.toml").write_text(CONFIG)
    return folder / "bent.toml"


def bent_fli(a, rate):
    """The logarithm of the derivative of two iterates."""
    return np.log((rate + 2 * a) * (rate + 2 * (rate * a + a**2)))


@contextmanager
def command(*arguments, **options):
    """A running `jaxfli explore`, and its address."""
    line = [sys.executable, "-m", "jaxfli", "explore", *map(str, arguments), "--no-browser"]
    # A shell's background jobs inherit a Ctrl-C that is ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(line, stdout=subprocess.PIPE, text=True, **options)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


class Client:
    def __init__(self, url):
        self.port, self.query = urlsplit(url).port, urlsplit(url).query

    def begin(self, path, body=None, headers=None, query=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=300)
        target = f"{path}?{self.query if query is None else query}"
        connection.request("GET" if body is None else "POST", target, body, headers or {})
        return connection

    def fetch(self, *request, **more):
        with closing(self.begin(*request, **more)) as connection:
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers

    def events(self, action, view=None, **more):
        status, text, _ = self.fetch(f"/api/{action}", json.dumps({"view": view or {}, **more}))
        assert status == 200, text
        return [json.loads(line) for line in text.splitlines()]

    def result(self, *request, **more):
        events = self.events(*request, **more)
        assert "done" in events[-1], events[-1]
        return next(event["result"] for event in events if "result" in event)

    def error(self, *request, **more):
        return self.events(*request, **more)[-1]["error"]

    def picture(self, view):
        """The plan, the axes' labels, the values of each layer, and the tiles' events."""
        events = self.events("picture", view)
        assert "done" in events[-1], events[-1]
        plan, sheet = (next(e[key] for e in events if key in e) for key in ("plan", "sheet"))
        labels = [axis["labels"] for axis in sheet["axes"]]
        values = np.full((len(sheet["layers"]), *map(len, labels)), np.nan)
        tiles = [event for event in events if "tile" in event]
        for tile in (event["tile"] for event in tiles):
            region = tuple(slice(*side) for side in tile["region"])
            for layer, text in zip(values, tile["values"], strict=True):
                layer[region] = floats(text).reshape(layer[region].shape)
        return plan, labels, values, tiles


def floats(text):
    return np.frombuffer(base64.b64decode(text), "<f8")
