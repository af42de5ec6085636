import threading
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest
from scanning.standard_map import GRID, expected_fli

import jaxfli as jf
from jaxfli.errors import Cancelled
from jaxfli.scanning.grid import Grid
from jaxfli.scanning.plan import Plan
from jaxfli.scanning.prepared import PreparedScan
from jaxfli.scanning.stream import TileStream

THETA, P = np.linspace(0.5, 2.5, 5)[:, None], np.linspace(-1, 1, 7)
HOURS = 10**11


def prepared(time=8, **options):
    indicators = {"fli": jf.FLI(time)}
    return PreparedScan(Plan(jf.StandardMap("0.9"), Grid.parse(GRID), indicators), **options)


def running_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("jaxfli")]


def test_the_tiles_cover_the_grid_once():
    scan, seen = prepared(tile_size=4), np.zeros((5, 7))
    with scan.stream(scan.tiling) as tiles:
        for region, arrays, *_ in tiles:
            assert arrays["fli"] == pytest.approx(expected_fli(THETA, P)[region], abs=1e-10)
            seen[region] += 1
    assert (seen == 1).all()


def test_a_reader_can_look_coarsely_first_and_then_ask_for_more():
    coarse, corner = np.s_[0:5:2, 0:7:3], np.s_[3:5, 4:7]
    found = []
    with prepared().stream([coarse]) as tiles:
        for tile in tiles:
            assert tile.arrays["fli"] == pytest.approx(
                expected_fli(THETA, P)[tile.region], abs=1e-10
            )
            found.append((tile.region, tile.points))
            if tile.region == coarse:
                tiles.add([corner])
    assert found == [(coarse, 9), (corner, 6)]


def test_another_thread_can_cancel_tiles_that_would_run_for_hours():
    scan = prepared(HOURS)
    with pytest.raises(Cancelled), scan.stream(scan.tiling) as tiles:
        threading.Timer(0.2, tiles.cancel).start()
        list(tiles)
    assert not running_threads()


def test_leaving_an_endless_stream_stops_its_workers_and_the_scan_serves_again():
    scan, point = prepared(), np.s_[0:1, 0:1]
    for _ in range(2):
        with scan.stream(point for _ in count()) as tiles:
            assert next(iter(tiles)).arrays["fli"] == pytest.approx(expected_fli(0.5, -1))
            assert running_threads()
        assert not running_threads()


def test_only_a_few_tiles_are_in_flight():
    class Immediate:
        def workers(self):
            return 3

        @contextmanager
        def running(self):
            yield self.submit

        def submit(self, starts):
            submitted.append(starts)
            assert len(submitted) - len(finished) <= 6
            future = Future()
            future.set_result({"value": starts})
            return future

        result = staticmethod(Future.result)

    submitted, finished = [], []
    with TileStream(Immediate(), lambda region: -region, (n for n in range(100))) as tiles:
        for tile in tiles:
            finished.append((tile.region, tile.arrays["value"]))
    assert sorted(finished) == [(n, -n) for n in range(100)]
