"""Attacks, peer detectors, metrics and named data sets."""

from shilling_guard.evaluation.attacks.injection import Injection, inject
from shilling_guard.evaluation.columns import add_columns
from shilling_guard.evaluation.datasets import load_dataset
from shilling_guard.evaluation.grid import Evaluation, evaluate
from shilling_guard.evaluation.probing.search import exposure
from shilling_guard.evaluation.probing.telling import exposure_plot, exposure_verdict

__all__ = [
    "Evaluation",
    "Injection",
    "add_columns",
    "evaluate",
    "exposure",
    "exposure_plot",
    "exposure_verdict",
    "inject",
    "load_dataset",
]
