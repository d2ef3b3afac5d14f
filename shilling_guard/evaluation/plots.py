"""Pictures of an evaluation's runs."""

from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.errors import require
from shilling_guard.evaluation.harm import VICTIMS
from shilling_guard.evaluation.scenarios import NO_ATTACK

NAMES = ("detection.png", "sizes.png", "harm.png")
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#7B5E3B", "#332288")
_MARKERS = "osD^vP<>p"
_KEYS = [kind.key for kind in VICTIMS.values()]
_UNGUARDED = "no cleaning"
_TITLES = {
    "f1": "F1 of the flags",
    "auc": "AUC of the scores",
    "anomaly_f1": "F1 of the anomalous ratings",
    "false_alarm_rate": "Share of genuine accounts flagged",
    "shift": "Shift in the targets' prediction",
    "hit_ratio": "Share of top-10 lists with the target",
    "rmse": "Rise in RMSE",
}


def draw(runs: pd.DataFrame) -> dict[str, Any]:
    """The figures that these runs support, by file name."""
    attack = runs["attack"].replace(NO_ATTACK, "no attack")
    attack = runs["dataset"] + ": " + attack if "dataset" in runs else attack
    runs = runs.assign(detector=runs["detector"].map(literal), attack=attack.map(literal))
    styles: dict[str, dict[str, Any]] = {
        name: {"color": _COLOURS[place % len(_COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}
        for place, name in enumerate(runs["detector"].unique())
    }
    figures = {"detection.png": _by_attack(runs, ["f1", "auc", "anomaly_f1", "false_alarm_rate"], styles)}
    sized = runs[runs["size"].notna() & runs["f1"].notna()]
    if sized["size"].nunique() > 1:
        figures["sizes.png"] = _by_size(sized, styles)
    if "rmse_before" in runs:
        styles = {_UNGUARDED: {"color": "black", "marker": "x"}} | styles
        figures["harm.png"] = _by_attack(_harm_by_stage(runs), ["shift", "hit_ratio", "rmse"], styles)
    return {name: figure for name, figure in figures.items() if figure is not None}


def literal(text: object) -> str:
    """An escaped dollar sign is not read as mathematics."""
    return str(text).replace("$", r"\$")


def _harm_by_stage(runs: pd.DataFrame) -> pd.DataFrame:
    """The attacked recommender as one more detector, beside each real one's cleaned recommender."""
    first = runs[runs["detector"] == runs["detector"].iloc[0]].assign(detector=_UNGUARDED)
    key = next((key for key in _KEYS if runs.filter(regex=f"^{key}hit_ratio").notna().any(axis=None)), "")
    return pd.concat(
        part.assign(
            shift=part[f"shift_{stage}"],
            hit_ratio=part[f"{key}hit_ratio_{stage}"],
            rmse=part[f"rmse_{stage}"] - part["rmse_before"],
        )
        for part, stage in ((first, "attacked"), (runs, "cleaned"))
    )


def _by_attack(runs: pd.DataFrame, measures: list[str], styles: dict[str, dict[str, Any]]) -> Any:
    """A panel a measure, a row an attack, and a mark a detector."""
    measures = [measure for measure in measures if runs[measure].notna().any()]
    if not measures:
        return None
    attacks = list(runs["attack"].unique())
    height = 1.6 + len(attacks) * max(0.35, 0.11 * len(styles))
    figure = new_figure(max(7.5, 1.3 + 3.3 * len(measures)), height)
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    offsets = (np.arange(len(styles)) + 0.5) / len(styles) * 0.8 - 0.4
    for panel, measure in zip(panels, measures, strict=True):
        marks = [
            _mark(panel, runs[runs["detector"] == name], measure, attacks, offset, style)
            for offset, (name, style) in zip(offsets, styles.items(), strict=True)
        ]
        for row in range(0, len(attacks), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
        panel.set_title(_TITLES[measure], fontsize=10)
        panel.grid(axis="x", color="0.85", linewidth=0.6)
        panel.locator_params(axis="x", nbins=5)
        if measure in ("f1", "auc", "anomaly_f1"):
            panel.set_xlim(-0.04, 1.04)
        elif measure in ("false_alarm_rate", "hit_ratio"):
            widest = max(panel.get_xlim()[1], 0.01) if runs[measure].max() > 0 else 0.01
            panel.set_xlim(-0.04 * widest, widest)
    panels[0].set_yticks(range(len(attacks)), attacks)
    panels[0].set_ylim(len(attacks) - 0.5, -0.5)
    _explain(figure, marks, list(styles))
    return figure


def _mark(
    panel: Any, runs: pd.DataFrame, measure: str, attacks: list[str], offset: float, style: dict[str, Any]
) -> Any:
    mean, low, high = _over_seeds(runs, "attack", measure).reindex(attacks).to_numpy(float).T
    rows = np.arange(len(attacks)) + offset
    panel.hlines(rows, low, high, color=style["color"], linewidth=1)
    return panel.plot(mean, rows, linestyle="", markersize=5, **style)[0]


def _by_size(runs: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> Any:
    figure, sizes = new_figure(7.5, 4.5), sorted(runs["size"].unique())
    panel, marks = figure.subplots(), []
    for name, style in styles.items():
        mean, low, high = (
            _over_seeds(runs[runs["detector"] == name], "size", "f1").reindex(sizes).to_numpy(float).T
        )
        panel.vlines(range(len(sizes)), low, high, color=style["color"], linewidth=1)
        marks.append(panel.plot(mean, markersize=5, **style)[0])
    panel.set_xticks(range(len(sizes)), [f"{100 * size:g}%" if size < 1 else f"{size:g}" for size in sizes])
    panel.set(xlabel="Attack size", ylabel="F1 of the flags, over all attacks", ylim=(-0.04, 1.04))
    panel.grid(axis="y", color="0.85", linewidth=0.6)
    _explain(figure, marks, list(styles))
    return figure


def _over_seeds(runs: pd.DataFrame, by: str, measure: str) -> pd.DataFrame:
    return runs.groupby([by, "seed"])[measure].mean().groupby(level=by).agg(["mean", "min", "max"])


def new_figure(width: float, height: float) -> Any:
    """Made without pyplot, which would touch the caller's backend and open figures."""
    return require("matplotlib.figure", extra="plots").Figure((width, height), layout="constrained")


def _explain(figure: Any, marks: list[Any], names: list[str]) -> None:
    figure.legend(marks, names, loc="outside upper center", ncols=min(4, len(names)), frameon=False)
    figure.supxlabel("A mark is the mean. Its line runs from the lowest seed to the highest.", fontsize=9)
