"""A guard as one file: a zip of a JSON manifest and NumPy arrays, with no pickle."""

import json
import os
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.errors import InputError
from shilling_guard.core.low_rank import WIDTH, ItemModel
from shilling_guard.core.observed import Observed
from shilling_guard.core.signals import WIDTHS, Signal
from shilling_guard.detection.options import Options, check_options
from shilling_guard.guard.learnt import Guard
from shilling_guard.tables.decisions import Decisions, read_decisions
from shilling_guard.tables.scale import Scale

FORMAT, VERSION = "shilling-guard", 4
_MANIFEST = "manifest.json"
_MOST_UNPACKED = 8 * 2**30

# Each array's type and shape. A name in a shape stands for a length on which all arrays must agree.
# Compiled code does not check its indices, so nothing reaches it that does not fit this.
_LAYOUT: dict[str, tuple[Any, ...]] = {
    "sample.sizes": ("i8", "sample"),
    "sample.item": ("i4", "cells"),
    "sample.value": ("f4", "cells"),
    "sample.time": ("f8", "cells"),  # NaN where unknown
    "sample.tags": ("u4", "cells", "tags"),
    "taste.moments": ("f4", "items", WIDTH, WIDTH),
    "taste.account_variance": ("f8", WIDTH),
    "taste.item_variance": ("f8", WIDTH),
    "guard.totals": ("f8", 2, "items"),
    "guard.own": ("i8", "accounts"),
    "guard.counted": ("?", "accounts"),
    "guard.sizes": ("i8", "accounts"),
    "guard.decided_hash": ("u8", "decisions"),
    "guard.decision": ("i1", "decisions"),
    "guard.id_hash": ("u8", "accounts"),
    "guard.content_hash": ("u8", "accounts"),
}
# Version 1 has no times. Its other arrays are what was learnt from the sample, and are learnt again.
_IN_VERSION_2: dict[str, str | None] = dict.fromkeys(["guard.sizes", "guard.decided_hash", "guard.decision"])
_IN_VERSION_1 = {"sample.time": None, "guard.own": "baseline.own", "guard.counted": "baseline.counted"}
_IN_VERSION_3: dict[str, str | None] = {"sample.tags": None}
_MEMBERS = {
    1: _IN_VERSION_1 | _IN_VERSION_2 | _IN_VERSION_3,
    2: _IN_VERSION_2 | _IN_VERSION_3,
    3: _IN_VERSION_3,
    4: {},
}
_UNKNOWN_SIZE = 2**31
_TASTE_NUMBERS = ("mean", "spread", "noise", "anomaly_share")


def write_guard(guard: Guard, options: Options, draft: Path) -> None:
    """Write to `draft`, a path from `tables.writing.atomic`. The same guard gives the same bytes."""
    sample = replace(guard.sample, tags=guard.sample.tags_at())
    if sample.time is None:
        sample = replace(sample, time=np.full(len(sample.item), np.nan))
    parts = {"sample": sample, "taste": guard.taste, "guard": guard}
    scale = asdict(guard.scale)
    stated = scale.pop("stated")  # Earlier releases refuse a key that they do not know within the scale.
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "options": options._asdict(),
        "scale": scale,
        "scale_stated": stated,
        "has_ratings": guard.has_ratings,
        "width": guard.width,
        "taste": {name: float(getattr(guard.taste, name)) for name in _TASTE_NUMBERS},
        "items": guard.items.tolist(),
        "signals": [[signal.name, signal.kind] for signal in guard.signals],
        "periods": Decisions(periods=guard.periods).as_words(),
    }
    with zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for name, (kind, *_) in _LAYOUT.items():
            part, field = name.split(".")
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array(
                    file, np.ascontiguousarray(getattr(parts[part], field), kind), allow_pickle=False
                )


def read_guard(path: str | os.PathLike[str]) -> tuple[Guard, Options]:
    """The guard, and the options that it was fitted with."""
    try:
        with zipfile.ZipFile(os.path.expanduser(path)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise ValueError("it unpacks to over 8 GiB")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise ValueError("it is in another format")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} is a guard of format version {manifest['version']}, and this release reads "
                    f"up to version {VERSION}. Upgrade shilling-guard, or fit the guard again."
                )
            guard = _assemble(manifest, _read_arrays(archive, manifest), os.fspath(path))
            return guard, check_options(**manifest["options"], threads=None)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a saved guard.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        MemoryError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path} is not a guard, or is damaged ({error}). Restore it, or fit and save a new one."
        ) from error


def _read_arrays(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> dict[str, dict[str, Any]]:
    lengths: dict[str | int, int] = {"items": len(manifest["items"])}
    lengths["tags"] = sum(WIDTHS[signal.kind] for signal in _signals(manifest))
    parts: dict[str, dict[str, Any]] = {}
    for name, (kind, *shape) in _LAYOUT.items():
        if (member := _MEMBERS[manifest["version"]].get(name, name)) is None:
            continue
        with archive.open(f"{member}.npy") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            file.read()  # The checksum is checked at the member's end.
        expected = [
            n if isinstance(n, int) else lengths.setdefault(n, size)
            for n, size in zip(shape, array.shape, strict=True)
        ]
        if (
            array.dtype.kind != np.dtype(kind).kind
            or list(array.shape) != expected
            or (not array.size and shape[-1] not in ("decisions", "tags"))
        ):
            raise ValueError(f"{name} has the wrong type or shape")
        if not (np.isfinite(array) | (np.isnan(array) & (name == "sample.time"))).all():
            raise ValueError(f"{name} holds a value that is not a number")
        part, field = name.split(".")
        parts.setdefault(part, {})[field] = np.ascontiguousarray(array, kind)

    bounds = {
        "sample.item": (0, lengths["items"] - 1),
        "sample.sizes": (1, lengths["items"]),
        "sample.value": (0, 1),
        "guard.own": (-1, lengths["sample"] - 1),
    }
    for name, (low, high) in bounds.items():
        part, field = name.split(".")
        if parts[part][field].min() < low or parts[part][field].max() > high:
            raise ValueError(f"{name} is out of range")
    if parts["sample"]["sizes"].sum() != lengths["cells"]:
        raise ValueError("the sample's sizes do not add up")
    own = parts["guard"]["own"]
    if not np.array_equal(np.sort(own[own >= 0]), np.arange(lengths["sample"])):
        raise ValueError("the sample's accounts do not add up")
    return parts


def _signals(manifest: dict[str, Any]) -> tuple[Signal, ...]:
    return tuple(Signal(str(name), kind) for name, kind in manifest.get("signals", ()))


def _assemble(manifest: dict[str, Any], parts: dict[str, dict[str, Any]], file: str) -> Guard:
    items, cells = pd.Index([str(item) for item in manifest["items"]], dtype=object), parts["sample"]
    if not items.is_unique:
        raise ValueError("its manifest does not hold together")
    time = None if np.isnan(cells.get("time", np.nan)).all() else cells["time"]
    starts, signals = np.r_[0, np.cumsum(cells["sizes"])], _signals(manifest)
    sample = Observed(
        starts, cells["item"], cells["value"], time, len(items), cells["tags"] if signals else None
    )
    mean, spread, noise, anomaly_share = (float(manifest["taste"][name]) for name in _TASTE_NUMBERS)
    # Version 1 took honest dissent for anomalies, and stored their share.
    taste = ItemModel(mean, spread, noise, anomaly_share * (manifest["version"] > 1), **parts["taste"])
    own = parts["guard"]["own"]
    before_version_3: dict[str, Any] = {
        "sizes": np.where(own >= 0, sample.sizes[own], _UNKNOWN_SIZE),
        "decided_hash": np.zeros(0, np.uint64),
        "decision": np.zeros(0, np.int8),
    }
    scale = Scale(**manifest["scale"], stated=bool(manifest.get("scale_stated")))
    described = scale, bool(manifest["has_ratings"]), int(manifest.get("width", 0))
    return Guard(
        sample,
        taste,
        items,
        *described,
        **before_version_3 | parts["guard"],
        signals=signals,
        periods=read_decisions(manifest.get("periods", {}).copy()).periods,
        file=file,
    )
