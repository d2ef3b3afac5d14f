"""A guard as one file: a zip of a JSON manifest and NumPy arrays, with no pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.errors import InputError
from shilling_guard.core.low_rank import WIDTH, ItemModel
from shilling_guard.core.neighbours import Dictionary
from shilling_guard.core.observed import Observed
from shilling_guard.core.subspace import Subspace
from shilling_guard.detection.accounts.decoys import FAMILIES
from shilling_guard.detection.accounts.evidence import KINDS, Reference
from shilling_guard.detection.accounts.habits import N_BANDS, Habits
from shilling_guard.detection.accounts.signature import N_TERMS, Norms
from shilling_guard.detection.campaigns.calibration import Calibration
from shilling_guard.detection.grades import N_GRADES, REACHES
from shilling_guard.detection.items.history import History
from shilling_guard.detection.pipeline import Baseline
from shilling_guard.guard.learnt import Guard
from shilling_guard.tables.scale import Scale

FORMAT, VERSION = "shilling-guard", 1
_MANIFEST = "manifest.json"
_MOST_UNPACKED = 8 * 2**30

# Each array's type and shape. A name in a shape stands for a length on which all arrays must agree.
# Compiled code does not check its indices, so nothing reaches it that does not fit this.
_NORMS = {"log_size": ("f8", "{}"), "centre": ("f8", "{}", len(KINDS)), "scatter": ("f8", "{}", len(KINDS))}
_LAYOUT: dict[str, tuple[Any, ...]] = {
    "sample.sizes": ("i8", "sample"),
    "sample.item": ("i4", "cells"),
    "sample.value": ("f4", "cells"),
    "choices.items": ("f4", "items", "choice rank"),
    "choices.accounts": ("f4", "sample", "choice rank"),
    "choices.centres": ("f4", "choice bands", "choice rank"),
    "tastes.items": ("f4", "items", "taste rank"),
    "tastes.accounts": ("f4", "sample", "taste rank"),
    "tastes.centres": ("f4", "taste bands", "taste rank"),
    "reference.item_excess": ("f4", "items"),
    "reference.account_bias": ("f4", "sample"),
    "habits.band": ("i8", "items"),
    "habits.band_share": ("f8", N_BANDS),
    "habits.reach_share": ("f8", len(REACHES)),
    "calibration.ordinary": ("f4", "ordinary", len(KINDS) + 1),
    "calibration.signatures": ("f8", len(FAMILIES) + 1, N_TERMS),
    "calibration.mean_resemblance": ("f4", len(FAMILIES) + 1),
    "history.parameters": ("f8", len(REACHES), 4),
    "history.grade_totals": ("f8", N_GRADES),
    "baseline.counts": ("f8", "items", N_GRADES),
    "baseline.own": ("i8", "accounts"),
    "baseline.counted": ("?", "accounts"),
    "taste.moments": ("f4", "items", WIDTH, WIDTH),
    "taste.account_variance": ("f8", WIDTH),
    "taste.item_variance": ("f8", WIDTH),
    "guard.totals": ("f8", 2, "items"),
    "guard.id_hash": ("u8", "accounts"),
    "guard.content_hash": ("u8", "accounts"),
}
_TASTE_NUMBERS = ("mean", "spread", "noise", "anomaly_share")


def _layout(clouds: list[str]) -> dict[str, tuple[Any, ...]]:
    return _LAYOUT | {
        f"{part}.{field}": (kind, f"{part} bands", *rest)
        for part in ("norms", *(f"cloud-{family}" for family in clouds))
        for field, (kind, _, *rest) in _NORMS.items()
    }


def write_guard(guard: Guard, options: Mapping[str, Any], draft: Path) -> None:
    """Write to `draft`, a path from `tables.writing.atomic`. The same guard gives the same bytes."""
    baseline = guard.baseline
    reference, calibration = baseline.reference, baseline.calibration
    parts = {
        "sample": reference.sample,
        "choices": reference.choices,
        "tastes": reference.tastes,
        "reference": reference,
        "habits": baseline.habits,
        "calibration": calibration,
        "history": calibration.history,
        "baseline": baseline,
        "taste": guard.taste,
        "guard": guard,
        "norms": baseline.norms,
    } | {f"cloud-{family}": cloud for family, cloud in calibration.clouds.items()}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "options": dict(options),
        "scale": asdict(guard.scale),
        "has_ratings": guard.has_ratings,
        "evidence": KINDS,
        "families": FAMILIES,
        "clouds": list(calibration.clouds),
        "reference_mean": reference.mean,
        "taste": {name: float(getattr(guard.taste, name)) for name in _TASTE_NUMBERS},
        "items": guard.items.tolist(),
    }
    with zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for name, (kind, *_) in _layout(list(calibration.clouds)).items():
            part, field = name.split(".")
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array(
                    file, np.ascontiguousarray(getattr(parts[part], field), kind), allow_pickle=False
                )


def read_guard(path: str | os.PathLike[str]) -> tuple[Guard, dict[str, Any]]:
    """The guard, and the options that it was fitted with."""
    try:
        with zipfile.ZipFile(path) as archive:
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
            if (tuple(manifest["evidence"]), tuple(manifest["families"])) != (KINDS, FAMILIES):
                raise ValueError("its kinds of evidence are not those of its version")
            guard = _assemble(manifest, _read_arrays(archive, manifest))
            return guard, {"fdr": float(manifest["options"]["fdr"]), "seed": int(manifest["options"]["seed"])}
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
    parts: dict[str, dict[str, Any]] = {}
    for name, (kind, *shape) in _layout(manifest["clouds"]).items():
        with archive.open(f"{name}.npy") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            file.read()  # The checksum is checked at the member's end.
        expected = [
            n if isinstance(n, int) else lengths.setdefault(n, size)
            for n, size in zip(shape, array.shape, strict=True)
        ]
        if array.dtype.kind != np.dtype(kind).kind or list(array.shape) != expected or not array.size:
            raise ValueError(f"{name} has the wrong type or shape")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} holds a value that is not a number")
        part, field = name.split(".")
        parts.setdefault(part, {})[field] = np.ascontiguousarray(array, kind)

    bounds = {
        "sample.item": (0, lengths["items"] - 1),
        "sample.sizes": (1, lengths["items"]),
        "habits.band": (0, N_BANDS - 1),
        "baseline.own": (-1, lengths["sample"] - 1),
    }
    for name, (low, high) in bounds.items():
        part, field = name.split(".")
        if parts[part][field].min() < low or parts[part][field].max() > high:
            raise ValueError(f"{name} is out of range")
    if parts["sample"]["sizes"].sum() != lengths["cells"]:
        raise ValueError("the sample's sizes do not add up")
    return parts


def _assemble(manifest: dict[str, Any], parts: dict[str, dict[str, Any]]) -> Guard:
    items, cells = pd.Index([str(item) for item in manifest["items"]]), parts["sample"]
    if not items.is_unique or not set(manifest["clouds"]) <= set(FAMILIES):
        raise ValueError("its manifest does not hold together")
    sample = Observed(np.r_[0, np.cumsum(cells["sizes"])], cells["item"], cells["value"], None, len(items))
    spaces = Subspace(**parts["choices"]), Subspace(**parts["tastes"])
    clouds = {family: Norms(len(items), **parts[f"cloud-{family}"]) for family in manifest["clouds"]}
    baseline = Baseline(
        reference=Reference(
            Dictionary(sample), *spaces, float(manifest["reference_mean"]), **parts["reference"]
        ),
        norms=Norms(len(items), **parts["norms"]),
        habits=Habits(**parts["habits"]),
        calibration=Calibration(**parts["calibration"], history=History(**parts["history"]), clouds=clouds),
        **parts["baseline"],
    )
    mean, spread, noise, anomaly_share = (float(manifest["taste"][name]) for name in _TASTE_NUMBERS)
    taste = ItemModel(mean, spread, noise, anomaly_share, **parts["taste"])
    return Guard(
        baseline, taste, items, Scale(**manifest["scale"]), bool(manifest["has_ratings"]), **parts["guard"]
    )
