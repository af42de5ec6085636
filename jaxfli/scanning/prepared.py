"""A plan that is compiled, and has someone to compute it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxfli.io.tiling import Region
from jaxfli.scanning.cluster import ClusterRunner
from jaxfli.scanning.plan import Plan
from jaxfli.scanning.runner import LocalRunner, Runner
from jaxfli.scanning.stream import TileStream

if TYPE_CHECKING:
    from distributed import Client

# A cluster may still be growing when the tiles are cut.
_FEWEST_CLUSTER_WORKERS = 8


class PreparedScan:
    """Meets every error that a first tile would, and then gives any number of streams.

    Attributes:
        layout: What the result holds.
        traits: The engine, the precision and the kind of device, which set an orbit's cost.
        tiling: Tiles that suit the work and its workers, of at most `tile_size` points.
    """

    def __init__(
        self,
        plan: Plan,
        client: "Client | None" = None,
        threads: int | None = None,
        tile_size: int | None = None,
    ) -> None:
        self.plan, self.job = plan, plan.job
        engine = plan.choose_engine()
        local = LocalRunner(plan.job, engine, threads)
        self._runner: Runner = local
        workers = local.workers()
        if client is not None:
            self._runner = ClusterRunner(client, plan.job)
            workers = max(self._runner.workers(), _FEWEST_CLUSTER_WORKERS)
        self.layout = plan.compile(local.devices[0])
        self.traits = [
            engine,
            plan.job.solver.precision,
            "accelerator" if local.accelerated else "cpu",
        ]
        self.tiling = plan.tiling(tile_size, workers, self.traits)

    def stream(self, regions: Iterable[Region]) -> TileStream:
        """The tiles of these regions of the grid; `stream(scan.tiling)` gives all of it."""
        return TileStream(self._runner, self.plan.starts, regions)
