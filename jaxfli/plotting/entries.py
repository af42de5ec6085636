"""Drawing an indicator that has several entries, such as a spectrum."""

from dataclasses import replace

import xarray as xr

from jaxfli.io.layout import INDEX_SUFFIX, LOW_SUFFIX, STATUS_SUFFIX, indicator_names
from jaxfli.numbers import fraction
from jaxfli.plotting.options import OptionError, Options


def split_entries(dataset: xr.Dataset, options: Options) -> tuple[xr.Dataset, Options]:
    """Cut each such indicator down to the entry that `at` chooses, or else its first.

    Where there is room, as among curves, the others follow it as indicators of their own.
    """
    for name in indicator_names(dataset) if isinstance(dataset, xr.Dataset) else ():
        if (along := name + INDEX_SUFFIX) not in dataset[name].dims:
            continue
        whole, status, at = dataset[name], dataset[name + STATUS_SUFFIX], dict(options.at)
        shown = list(options.indicators or indicator_names(dataset))
        count = whole.sizes[along]
        free = [d for d, n in status.sizes.items() if n > 1 and d not in (*at, options.each)]
        is_image = len(options.axes or free) > 1
        alone = along in at or is_image or options.weights or name not in shown
        if (first := fraction(at.pop(along, 0))) not in range(count):
            raise OptionError(f"at.{along}", f"must be a whole number from 0 to {count - 1}.")
        entries = {name: int(first)} | {f"{name}[{i}]": i for i in range(1, 1 if alone else count)}
        dataset = dataset.drop_vars(name + LOW_SUFFIX, errors="ignore")
        for key, index in entries.items():
            entry = whole.isel({along: index}, drop=True).assign_attrs(entry=index + 1)
            dataset = dataset.assign({key: entry, key + STATUS_SUFFIX: status})
        if not alone:
            place = shown.index(name)
            options = replace(options, indicators=[*shown[:place], *entries, *shown[place + 1 :]])
        options = replace(options, at=at)
    return dataset, options
