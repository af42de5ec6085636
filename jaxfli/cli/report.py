"""What a store holds, as data for `--json` and as text."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfli.cli.output import columns
from jaxfli.errors import InputError
from jaxfli.io.layout import AUDIT, DEFAULT_VECTOR, DRIFT, EQUAL, STATUS_SUFFIX
from jaxfli.io.summary import summarize
from jaxfli.json_data import Record
from jaxfli.status import Status

if TYPE_CHECKING:
    import xarray


def report(dataset: "xarray.Dataset", store: Path) -> Record:
    summaries = summarize(dataset)
    if not summaries or not {"request", "versions"} <= dataset.attrs.keys():
        raise InputError(f"{store} was rewritten by another program. Open it with xarray instead.")
    request = json.loads(dataset.attrs["request"])
    template = dataset[next(iter(summaries)) + STATUS_SUFFIX]
    missing = max(summary.counts[Status.NOT_COMPUTED] for summary in summaries.values())
    drift = json.loads(dataset.attrs.get(DRIFT, "{}"))
    finite = lambda value: value if math.isfinite(value) else None
    return {
        "store": str(store),
        "format": dataset.attrs["jaxfli_format"],
        "sizes": dict(template.sizes),
        "points": template.size,
        "computed": template.size - missing,
        "indicators": {
            name: {
                **request["indicators"].get(name, {}),
                "min": finite(summary.min),
                "max": finite(summary.max),
                "drift": drift.get(name),
                "counts": {status.name.lower(): n for status, n in summary.counts.items()},
                **({} if summary.skipped is None else {"skipped": summary.skipped}),
            }
            for name, summary in summaries.items()
        },
        **{key: request[key] for key in ("system", "grid", "solver")},
        **({AUDIT: json.loads(dataset.attrs[AUDIT])} if AUDIT in dataset.attrs else {}),
        DEFAULT_VECTOR: dataset.attrs.get(DEFAULT_VECTOR, EQUAL),
        "versions": json.loads(dataset.attrs["versions"]),
    }


def counts_table(found: Record) -> str:
    """A row for each indicator: its range, its drift, and its number of points with each status."""
    indicators = found["indicators"]
    statuses = [
        name
        for name in (status.name.lower() for status in Status)
        if name == "ok" or any(one["counts"][name] for one in indicators.values())
    ]
    drift = ["drift"] * any(one["drift"] is not None for one in indicators.values())
    skipped = ["skipped"] * any("skipped" in one for one in indicators.values())
    titles = [name.replace("_", " ") for name in statuses]
    rows = [["indicator", "min", "max", *titles, *skipped, *drift]]
    for name, one in indicators.items():
        ends = ("-" if one[end] is None else f"{one[end]:.6g}" for end in ("min", "max"))
        rows.append([name, *ends, *(str(one["counts"][status]) for status in statuses)])
        rows[-1] += [str(one[key]) for key in skipped]
        rows[-1] += ["-" if one[key] is None else f"{one[key]:.0e}" for key in drift]
    if not (audit := found.get(AUDIT)) or not audit["checked"]:
        return columns(rows)
    outcome = f"{audit['missed']} were not 0" if audit["missed"] else "all were 0"
    sample = f"{audit['checked']} points that were to be skipped"
    return f"{columns(rows)}\n\naudit    of {sample}, {outcome}"
