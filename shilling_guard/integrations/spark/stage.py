"""A pyspark.ml stage that cleans the training data on its way to ALS.

Saved pipelines name these classes by this module's path, so they must stay importable from here.
"""

import json
import warnings
from typing import Any

from pyspark import keyword_only
from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.util import DefaultParamsReadable, DefaultParamsWritable
from pyspark.sql import DataFrame

from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE
from shilling_guard.detection.options import DEFAULT_FDR, check_options
from shilling_guard.integrations.spark.engine import detect_for
from shilling_guard.integrations.spark.fingerprint import compare, fingerprint_of
from shilling_guard.integrations.spark.result import SparkResult
from shilling_guard.results.cleaning import check_mode
from shilling_guard.tables.decisions import read_decisions
from shilling_guard.tables.remedies import Caller

_CALLER = Caller(
    ("scale", "repeats"),
    "This stage lacks {}: use userCol and the like, or shilling_guard.integrations.spark.detect.",
)
_MANY = 0.1  # of the training rows; a test set has next to none of them
_ROLE_PARAMS = {"user": "userCol", "item": "itemCol", "rating": "ratingCol", "timestamp": "timestampCol"}


def _param(name: str, doc: str, converter: Any = TypeConverters.toString) -> Param:
    return Param(Params._dummy(), name, doc, converter)


def _as_words(decisions: Any) -> dict[str, str]:
    """Read at once, so that a saved pipeline holds them."""
    return read_decisions(decisions).as_words()


def _as_signals(wanted: Any) -> str | list[str]:
    return wanted if isinstance(wanted, str) else TypeConverters.toListString(wanted)


class _GuardParams(Params):
    userCol = _param("userCol", "The column of account ids. By default it is found by name.")
    itemCol = _param("itemCol", "The column of item ids. By default it is found by name.")
    ratingCol = _param("ratingCol", "The column of ratings, or '' for none. By default found by name.")
    timestampCol = _param("timestampCol", "The column of times, or '' for none. By default found by name.")
    mode = _param("mode", "What becomes of anomalous ratings: drop, repair or low-rank.")
    fdr = _param("fdr", "The tolerated share of real accounts among the flagged.", TypeConverters.toFloat)
    scale = _param(
        "scale", "The lowest and highest rating, and optionally the step.", TypeConverters.toListFloat
    )
    noise = _param("noise", "The share of ratings that are believed corrupted.", TypeConverters.toFloat)
    repeats = _param("repeats", "For rows of one user and item: latest, sum or keep.")
    decisions = _param("decisions", "A moderator's: from each id, as text, to genuine or fake.", _as_words)
    signals = _param("signals", "The names of other columns to use as evidence, or 'auto'.", _as_signals)
    seed = _param("seed", "Fixes the samples and decoys.", TypeConverters.toInt)

    def __init__(self) -> None:
        super().__init__()
        # Spark saves these too, so a loaded stage keeps the defaults of the release that saved it.
        self._setDefault(mode=DEFAULT_MODE, fdr=DEFAULT_FDR, seed=0)

    def _detect(self, dataset: DataFrame) -> SparkResult:
        given = {param.name: value for param, value in self.extractParamMap().items()}
        check_mode(given["mode"])
        columns = {role: given[name] or None for role, name in _ROLE_PARAMS.items() if name in given}
        options = check_options(given["fdr"], given["seed"], None, given.get("noise", 0.0))
        reading = {"columns": columns or None, "scale": given.get("scale"), "repeats": given.get("repeats")}
        decisions = read_decisions(given.get("decisions"))
        return detect_for(_CALLER, dataset, options, decisions, given.get("signals"), **reading)


class GuardModel(Model, _GuardParams, DefaultParamsReadable, DefaultParamsWritable):
    """Cleans a frame that has the rows that it was fitted on, and returns any other as it is.

    Test ratings must not be cleaned by the model under test, and pairs to be scored must all get a score.
    It saves its parameters and a fingerprint of the rows. Once loaded, it examines those rows afresh.
    """

    fingerprint = _param("fingerprint", "What the training rows are known by, as JSON.")

    def __init__(self) -> None:
        super().__init__()
        self._training: tuple[DataFrame, SparkResult] | None = None

    @property
    def result(self) -> SparkResult:
        """What was found in the training data."""
        if self._training is None:
            raise InputError("A loaded model holds no findings yet. Transform its training rows first.")
        return self._training[1]

    def _transform(self, dataset: DataFrame) -> DataFrame:
        if self._training is not None and dataset is self._training[0]:
            result = self.result
        elif dataset.isStreaming or not self._knows(dataset):
            return dataset
        elif self._training is None or self.result._findings.table.is_guest.any():
            # Guests are known by their places, which may have changed.
            self._training = dataset, (result := self._detect(dataset))
        else:
            result = self.result._on(dataset)
        return result.clean(mode=self.getOrDefault(self.mode))

    def _knows(self, dataset: DataFrame) -> bool:
        if not self.isSet(self.fingerprint):
            message = "This Guard was saved without a fingerprint, so it cleans nothing. Fit it again."
            warnings.warn(message, stacklevel=4)
            return False
        same, share = compare(dataset, json.loads(self.getOrDefault(self.fingerprint)))
        if not same and share > _MANY:
            warnings.warn(
                f"This frame has about {share:.0%} of the rows that Guard was fitted on, but is not that "
                "table, so it is returned uncleaned. To clean it, fit on it.",
                stacklevel=4,
            )
        return same


class Guard(Estimator, _GuardParams, DefaultParamsReadable, DefaultParamsWritable):
    """Removes fake accounts and treats anomalous ratings before the next stage is fitted.

    Pipeline(stages=[Guard(), ALS(coldStartStrategy="drop")]).fit(training)
    """

    @keyword_only
    def __init__(
        self,
        *,
        userCol: str | None = None,
        itemCol: str | None = None,
        ratingCol: str | None = None,
        timestampCol: str | None = None,
        mode: str = DEFAULT_MODE,
        fdr: float = DEFAULT_FDR,
        scale: tuple[float, ...] | None = None,
        seed: int = 0,
        noise: float | None = None,
        repeats: str | None = None,
        decisions: Any = None,
        signals: str | list[str] | None = None,
    ) -> None:
        super().__init__()
        self.setParams(**self._input_kwargs)

    def setParams(self, **params: Any) -> "Guard":
        """Takes the constructor's keywords. None restores a default."""
        for name, value in params.items():
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    def _fit(self, dataset: DataFrame) -> GuardModel:
        result, model = self._detect(dataset), self._copyValues(GuardModel())
        source = result._source
        columns = [source.names[place] for place in source.recipe.layout.used]
        model._set(fingerprint=json.dumps(fingerprint_of(dataset, columns)))
        model._training = dataset, result
        return model
