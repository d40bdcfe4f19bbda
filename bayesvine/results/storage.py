"""The saved fit: one netCDF file, with ArviZ's groups and a JSON header. Nothing is pickled."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.model.recording import labels
from bayesvine.results import checksums
from bayesvine.results.arviz_versions import with_margin_dimension
from bayesvine.vines.saved_structures import structure_as_json, structure_from_json
from bayesvine.vines.structure import Structure
from bayesvine.writing import write_file

FORMAT_VERSION = 3
_FORMAT_1_GARCH = {"persistence": "uniform(0, 1)", "reaction": "beta(1, 3)"}
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_VERSION_KEY = "bayesvine_format"
_HEADER_KEY = "bayesvine_header"


def write(
    path: str | os.PathLike,
    structure: Structure,
    groups: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
) -> None:
    """Write a fit and its checksum. A failure leaves any earlier file as it was."""
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name, such as {path / 'fit.nc'}")
    header = structure_as_json(structure) | {"settings": settings}
    groups = {
        **groups,
        "posterior": with_margin_dimension(groups["posterior"]).drop_vars("variable"),
    }
    tree = xr.DataTree.from_dict({name: _dates_counted(group) for name, group in groups.items()})
    tree.attrs = {_VERSION_KEY: FORMAT_VERSION, _HEADER_KEY: json.dumps(header)}
    encoding = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1}
            for key, array in group.items()
            if array.dtype.kind in "fi"
        }
        for name, group in groups.items()
    }
    # The file is made in memory, since HDF5 crashes the whole process when a write fails.
    content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)
    write_file(path, content, checksums.ending(content), even_if_read_only=True)


def _dates_counted(group: xr.Dataset) -> xr.Dataset:
    """Count any dates from 1970, as NumPy does. xarray's own encoding fails for some centuries."""
    counted = {}
    for name, dates in group.variables.items():
        if dates.dtype.kind == "M":
            unit = _TIME_UNITS[np.datetime_data(dates.dtype)[0]]
            attrs = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
            counted[name] = dates.dims, dates.values.astype("int64"), dates.attrs | attrs
    return group.assign(counted)


def read(path: str | os.PathLike) -> tuple[Structure, dict[str, xr.Dataset], dict[str, Any]]:
    """Return a saved fit's structure, groups and settings, converted to the current format."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    damaged = f"{path} is damaged or was cut short; copy or save it again"
    with path.open("rb") as file:
        if checksums.is_damaged(file):
            raise ValueError(damaged)
        file.seek(0)
        if file.read(4) != b"\x89HDF":
            raise ValueError(f"{path} is not a saved fit; `load` reads what `save` writes")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            attrs = dict(tree.attrs)
            is_readable = attrs.get(_VERSION_KEY, 0) in range(1, FORMAT_VERSION + 1)
            children = tree.children if is_readable else {}
            groups = {name: _in_memory(node.to_dataset()) for name, node in children.items()}
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(damaged) from error
    if _VERSION_KEY not in attrs:
        raise ValueError(f"{path} is a netCDF file, but not a fit saved by bayesvine")
    if not is_readable:
        raise ValueError(
            f"{path} has format version {attrs[_VERSION_KEY]}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade bayesvine"
        )
    if "margin" in groups["posterior"].dims:
        groups["posterior"] = groups["posterior"].rename(margin="variable")
    if "log_likelihood" in groups.get("sample_stats", ()):  # as format 1 named it
        groups["sample_stats"] = groups["sample_stats"].rename(
            log_likelihood="total_log_likelihood"
        )
    header = json.loads(attrs[_HEADER_KEY])
    settings = header["settings"]
    if attrs[_VERSION_KEY] == 1:
        settings = _from_format_1(settings, list(groups["constant_data"]["family_label"].values))
    if "structure_rule" not in settings:
        settings["structure_rule"] = _rule_as_printed(settings.get("options", {}).get("structure"))
    return structure_from_json(header), groups, settings


def _rule_as_printed(structure: Any) -> dict[str, Any]:
    """Return the entry "structure_rule" for a file of release 0.2.0 or earlier, which lacks it.

    Such a file has the argument `structure` as its matrix or graph, or else only as it prints.
    """
    if not isinstance(structure, str):
        return {} if structure is None else {"name": "given"}
    options = dict(re.findall(r"\b(kind|weight|criterion|nesting)='(\w+)'", structure))
    exhaustive = "exhaustive=True" in structure
    return {"name": structure.partition("(")[0], **options, "exhaustive": exhaustive}


def _from_format_1(settings: dict[str, Any], families: list[str]) -> dict[str, Any]:
    """Return the settings of a format 1 file, with the entries that later formats have.

    Format 1 did not record the kind of copula. Nor did it record its default priors, some of which
    differ from the current defaults.
    """
    options = settings.get("options", {})
    if "rival" in settings:
        copula = {"kind": "rival", **settings.pop("rival")}
    elif "dynamics" in options:
        copula = {"kind": options["dynamics"]["kind"]}
    elif "lags" in options:
        copula = {"kind": "serial"}
    else:
        copula = {"kind": "learnt" if options.get("structure") == "learn" else "vine"}
    priors = dict(settings["priors"])
    if settings["method"] != "bootstrap":
        if "student" in families:
            priors.setdefault("nu", "gamma(2, loc=2, scale=10)")
        volatilities = {
            spec["volatility"] for spec in settings["margins"] if isinstance(spec, dict)
        }
        if volatilities & {"garch", "gjr"}:
            priors["margins"] = _FORMAT_1_GARCH | priors.get("margins", {})
    return settings | {"copula": copula, "priors": priors}


def _in_memory(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset that no longer needs its file, with text labels as a fresh fit has them."""
    dataset = _with_dates(dataset.load().drop_encoding()).drop_encoding()
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "U":
            dataset[name] = (variable.dims, labels(variable.values))
    return dataset


def _with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Decode any dates. Nanoseconds reach only from 1677 to 2262, so others get microseconds."""

    def decoded(unit: Any) -> xr.Dataset:
        coder = xr.coders.CFDatetimeCoder(use_cftime=False, time_unit=unit)
        return xr.decode_cf(dataset, decode_times=coder).load()

    try:
        return decoded("ns")
    except (ValueError, OverflowError):
        return decoded("us")
