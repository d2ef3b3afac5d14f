"""A pyspark.ml stage that cleans the training data on its way to ALS.

Saved pipelines name these classes by this module's path, so they must stay importable from here.
"""

import json
import warnings
from typing import Any, cast

import pyarrow as pa
from pyspark import keyword_only
from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
    MLWriter,
)
from pyspark.sql import DataFrame

from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE, MODES, WEIGH
from shilling_guard.detection.options import DEFAULT_FDR, check_options
from shilling_guard.integrations.spark.edits import as_frame, edited, edits_of
from shilling_guard.integrations.spark.engine import detect_for
from shilling_guard.integrations.spark.result import SparkResult
from shilling_guard.integrations.spark.session import without_pandas_notice
from shilling_guard.results.cleaning import check_mode
from shilling_guard.tables.decisions import read_decisions
from shilling_guard.tables.remedies import Caller

_CALLER = Caller(
    ("scale", "repeats"),
    "This stage lacks {}: use userCol and the like, or shilling_guard.integrations.spark.detect.",
)
_ROLE_PARAMS = {"user": "userCol", "item": "itemCol", "rating": "ratingCol", "timestamp": "timestampCol"}


def _param(name: str, doc: str, converter: Any = TypeConverters.toString) -> Param:
    return Param(Params._dummy(), name, doc, converter)


def _as_words(decisions: Any) -> Any:
    """Read at once, so that a saved pipeline holds them."""
    return read_decisions(decisions).as_words()


def _as_signals(wanted: Any) -> str | list[str]:
    return wanted if isinstance(wanted, str) else TypeConverters.toListString(wanted)


class _GuardParams(Params):
    userCol = _param("userCol", "The column of account ids. By default it is found by name.")
    itemCol = _param("itemCol", "The column of item ids. By default it is found by name.")
    ratingCol = _param("ratingCol", "The column of ratings, or '' for none. By default found by name.")
    timestampCol = _param("timestampCol", "The column of times, or '' for none. By default found by name.")
    mode = _param("mode", "What becomes of anomalous ratings: drop, repair, low-rank or weigh.")
    fdr = _param("fdr", "The tolerated share of real accounts among the flagged.", TypeConverters.toFloat)
    scale = _param(
        "scale", "The lowest and highest rating, and optionally the step.", TypeConverters.toListFloat
    )
    noise = _param("noise", "The share of ratings that are believed corrupted.", TypeConverters.toFloat)
    repeats = _param("repeats", "For rows of one user and item: latest, sum or keep.")
    decisions = _param("decisions", "A moderator's, on accounts and on periods.", _as_words)
    signals = _param("signals", "The names of other columns to use as evidence, or 'auto'.", _as_signals)
    seed = _param("seed", "Fixes the samples and decoys.", TypeConverters.toInt)

    def __init__(self) -> None:
        super().__init__()
        # Spark saves these too, so a loaded stage keeps the defaults of the release that saved it.
        self._setDefault(mode=DEFAULT_MODE, fdr=DEFAULT_FDR, seed=0)

    def _detect(self, dataset: DataFrame) -> SparkResult:
        given = {param.name: value for param, value in self.extractParamMap().items()}
        check_mode(given["mode"], (*MODES, WEIGH))
        columns = {role: given[name] or None for role, name in _ROLE_PARAMS.items() if name in given}
        options = check_options(given["fdr"], given["seed"], None, given.get("noise", 0.0))
        reading = {"columns": columns or None, "scale": given.get("scale"), "repeats": given.get("repeats")}
        decisions = read_decisions(given.get("decisions"))
        return detect_for(_CALLER, dataset, options, decisions, given.get("signals"), **reading)


class GuardModel(Model, _GuardParams, DefaultParamsReadable, DefaultParamsWritable):
    """Does to any frame just what was decided for the training ratings that it holds.

    Other ratings stay, since a test set must not be cleaned by the model under test.
    """

    columns = _param("columns", "The training data's columns by role, as JSON.")
    fingerprint = _param(
        "fingerprint", "What earlier releases saved in place of the ratings. It is not used."
    )

    def __init__(self) -> None:
        super().__init__()
        self._result: SparkResult | None = None
        self._edits: pa.Table | None = None
        self._mode = ""

    @property
    def result(self) -> SparkResult:
        """What was found in the training data."""
        if self._result is None:
            raise InputError("A loaded model holds only what it set aside. For the findings, fit it again.")
        return self._result

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> "_Reader":
        return _Reader(cls)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        if self._edits is None:
            message = "This Guard was saved by an earlier release, and cleans nothing. It must be refitted."
            warnings.warn(message, stacklevel=3)
            return dataset
        if (mode := self.getOrDefault(self.mode)) != self._mode:
            raise InputError(f"This Guard was fitted with the mode {self._mode}. For {mode}, fit it again.")
        return edited(dataset, json.loads(self.getOrDefault(self.columns)), self._edits, weigh=mode == WEIGH)


class _Writer(DefaultParamsWriter):
    def saveImpl(self, path: str) -> None:
        super().saveImpl(path)
        if (edits := cast(GuardModel, self.instance)._edits) is not None:
            as_frame(self.sparkSession, edits).write.parquet(f"{path}/data")


class _Reader(DefaultParamsReader):
    def load(self, path: str) -> GuardModel:
        model: GuardModel = super().load(path)
        if model.isSet(model.columns):
            with without_pandas_notice():
                model._edits = self.sparkSession.read.parquet(f"{path}/data").toArrow()
            model._mode = model.getOrDefault(model.mode)
        return model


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
        model._result, model._mode = result, self.getOrDefault(self.mode)
        columns, model._edits = edits_of(result, model._mode)
        return model._set(columns=json.dumps(columns))
