"""Attacks, peer detectors, metrics and named data sets."""

from shilling_guard.evaluation.attacks.injection import Injection, inject
from shilling_guard.evaluation.columns import add_columns
from shilling_guard.evaluation.datasets import load_dataset
from shilling_guard.evaluation.grid import Evaluation, evaluate

__all__ = ["Evaluation", "Injection", "add_columns", "evaluate", "inject", "load_dataset"]
