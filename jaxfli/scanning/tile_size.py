"""How many points a tile should hold."""

import math
from collections.abc import Iterable

# Resuming lists every tile in memory, and a worker holds two whole tiles.
MOST_TILES = 10**7
LARGEST_TILE = 2**24
# A tile that takes this long hides the cost of handing it out, and is little to lose.
_TARGET_SECONDS, _LONGEST_SECONDS, _SHORTEST_SECONDS = 0.5, 20.0, 0.01
# A tile of fewer points would leave lanes idle, and one of more would take much memory.
_FEWEST_POINTS, _USUAL_FEWEST_POINTS, _USUAL_MOST_POINTS = 32, 1024, 2**18
# Lanes stand idle while a tile's last orbits end, and XLA has 128 of them on a CPU.
_USUAL_FEWEST_ON_XLA = 2048
# So that the workers finish together, though tiles differ in cost.
_TILES_PER_WORKER = 8
# Each tile is several files, which are slow to write safely and to read back.
_USUAL_MOST_TILES = 2000
# A tile of an adaptive scan takes a dozen calls to the engine, and mostly far less than its cost.
_ADAPTIVE_TILES, _SHORTEST_ADAPTIVE_SECONDS, _LONGEST_ADAPTIVE_SECONDS = 32, 0.1, 10.0
# Rough costs, which only shape the tiles: seconds per iterate or per unit of time, and factors.
_MAP_COST, _FLOW_COST = 3e-9, 2e-6
_SLOWDOWN = {"xla": 4.0, "diffrax": 40.0, "double-double": 100.0, "accelerator": 0.01}


def seconds_per_point(times: Iterable[float], discrete: bool, traits: Iterable[str]) -> float:
    """A guess at one point's cost. `traits` name the engine, the precision and the device."""
    span = max(sum(abs(time) for time in set(times)), 1.0)
    slowdown = math.prod(_SLOWDOWN.get(trait, 1.0) for trait in traits)
    return span * (_MAP_COST if discrete else _FLOW_COST) * slowdown


def adaptive_tile_size(points: int, cost: float) -> int:
    """What a tile skips depends on its edges, so this knows nothing of workers or engines."""
    size = max(points / _ADAPTIVE_TILES, _SHORTEST_ADAPTIVE_SECONDS / cost)
    size = min(size, _USUAL_MOST_POINTS, _LONGEST_ADAPTIVE_SECONDS / cost)
    return math.ceil(max(size, _USUAL_FEWEST_POINTS, 4 * points / MOST_TILES))


def choose_tile_size(points: int, workers: int, cost: float, on_xla: bool = False) -> int:
    """Points per tile, so that all workers are busy and finished work is saved often."""
    fewest = _USUAL_FEWEST_ON_XLA if on_xla else _USUAL_FEWEST_POINTS
    size = max(_TARGET_SECONDS / cost, points / _USUAL_MOST_TILES, fewest)
    size = min(size, _USUAL_MOST_POINTS, _LONGEST_SECONDS / cost)
    # A small grid is shared out, but not in pieces too small to be worth a call.
    share = max(
        points / (_TILES_PER_WORKER * workers),
        min(fewest, points / workers, _TARGET_SECONDS / cost),
        _SHORTEST_SECONDS / cost,
    )
    return math.ceil(max(min(size, share), _FEWEST_POINTS, 4 * points / MOST_TILES))
