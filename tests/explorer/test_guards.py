"""Who may ask, for what, and for how much."""

import json
import re
import threading
import time
from contextlib import ExitStack, closing
from fractions import Fraction

import pytest
from exploring import HOSTILE, Client

import jaxfli as jf
from jaxfli.engines.lanes import raise_if_stopped
from jaxfli.explorer import work
from jaxfli.explorer.launch import address_of
from jaxfli.explorer.server import Server
from jaxfli.explorer.view import Choices, Span

REQUESTS = [("/", None), ("/main.js", None), ("/nowhere", None), ("/api/describe", "{}")]


def test_the_address_is_on_the_loopback_and_holds_a_long_token(bent):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", bent.url)
    assert [one.getsockname()[0] for one in bent._server._sockets] == ["127.0.0.1"]


@pytest.mark.parametrize(("path", "body"), REQUESTS)
def test_every_request_needs_the_token(client, path, body):
    for query in ("", "token=", client.query[:-1], client.query + "a", "token=%ff"):
        status, text, _ = client.fetch(path, body, query=query)
        assert (status, "token is missing or wrong" in text) == (403, True)
    assert client.fetch(path, body)[0] == (404 if path == "/nowhere" else 200)


@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("Host", "localhost:9000", 200),
        ("Host", "[::1]:9000", 200),
        ("Host", "example.test", 403),
        ("Host", "localhost.example.test", 403),
        ("Host", "127.0.0.1.example.test:80", 403),
        ("Origin", "http://localhost:8888", 200),
        ("Origin", "http://example.test", 403),
        ("Origin", "http://localhost.example.test", 403),
        ("Origin", "null", 403),
    ],
)
def test_only_loopback_names_are_answered_on_any_port(client, header, value, status):
    assert client.fetch("/", headers={header: value})[0] == status
    assert client.fetch("/api/describe", "{}", {header: value})[0] == status


def test_no_request_names_a_file_or_code(client):
    for path in ("/../server.py", "/%2e%2e/server.py", "/page/main.js", "//main.js"):
        assert client.fetch(path)[0] == 404
    for key in ("system.name", "at.name", "file"):
        assert "means nothing here" in client.error("picture", {key: "model.py:bent"})
    assert "at.rate" in client.error("picture", {"at.rate": "__import__('os').getpid()"})
    assert "format is one of" in client.error("figure", {"points": "11"}, format="../x.png")


@pytest.mark.parametrize(
    ("view", "words"),
    [
        ({"points": "100000"}, "11 to 1,001 points"),
        ({"points": "20.5"}, "11 to 1,001 points"),
        ({"time.fli": "1e9"}, "limit of 200"),
        ({"time.fli": "0"}, "must not be 0"),
        ({"width.a": "-1"}, "above 0"),
        ({"width.a": "1e-40"}, "Zoom out"),
        ({"center.a": "1e400"}, "center.a"),
        ({"center.a": "1" * 500}, "at most 80 characters"),
        ({"at.rate": "nan"}, "at.rate"),
        ({"across": "b"}, "both across and up"),
        ({"across": "rat"}, "rate"),
        ({"points": 11}, "to text"),
    ],
)
def test_a_view_past_a_limit_is_refused_in_words(client, view, words):
    assert words in client.error("picture", view)


def test_a_malformed_or_huge_request_is_refused(client):
    for body in ("", "[]", "{", "[" * 10**5):
        assert client.fetch("/api/picture", body)[0] == 400
    assert client.fetch("/api/picture", " " * 2**18)[0] == 413


def test_a_title_never_enters_the_markup_and_the_page_may_load_nothing_foreign(client):
    assert client.result("describe")["title"] == HOSTILE
    _, page, headers = client.fetch("/")
    assert "onerror" not in page
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    for name in json.loads(re.search(r'"importmap"[^>]*>(.*?)</', page)[1])["imports"]:
        status, code, _ = client.fetch(name[1:])
        assert status == 200
        assert not re.search(r"innerHTML|outerHTML|insertAdjacentHTML|https?://", code)


def test_a_port_in_use_is_named(bent, client):
    system, fli = jf.StandardMap(1), {"fli": jf.FLI(2)}
    with pytest.raises(jf.InputError, match=f"cannot listen on port {client.port}"):
        jf.explore(system, {"theta": jf.Axis(0, 1, 3), "p": 0}, fli, port=client.port)


@pytest.fixture
def endless():
    """A client of a server whose pictures never end, and a count of those that were stopped."""
    stopped = threading.Semaphore(0)

    def picture(view, request):
        try:
            yield {"plan": {}}
            while True:
                raise_if_stopped()
                time.sleep(0.01)
        finally:
            stopped.release()

    choices = Choices({"x": Span(Fraction(0), Fraction(1))}, ("x",), {})
    server = Server(work.Source({}, choices, {"picture": picture}), 0)
    yield Client(address_of(server)), stopped
    assert server.close(60)


def test_a_request_that_is_dropped_stops_its_work(endless):
    client, stopped = endless
    with closing(client.begin("/api/picture", '{"view": {}}')) as connection:
        assert "plan" in json.loads(connection.getresponse().readline())
        assert not stopped.acquire(blocking=False)
    assert stopped.acquire(timeout=300)


def test_queued_work_has_a_limit(endless, monkeypatch):
    monkeypatch.setattr(work, "MOST_TASKS", 2)
    client, _ = endless
    with ExitStack() as stack:
        for _ in range(2):
            connection = stack.enter_context(closing(client.begin("/api/picture", '{"view": {}}')))
            stack.enter_context(connection.getresponse()).readline()
        assert "which is the limit" in client.error("picture")


def test_a_request_has_a_time_limit(endless, monkeypatch):
    monkeypatch.setattr(work, "LONGEST_SECONDS", 0.3)
    assert "stopped at the limit" in endless[0].error("picture")
