"""Everything that needs a session, so that one serves all. Rows are compared with the local engine's."""

import json
import operator
import os
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.ml.recommendation import ALS
from pyspark.sql import functions
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.integrations import spark
from shilling_guard.integrations.spark import source
from shilling_guard.integrations.spark.loading import loaded
from shilling_guard.integrations.spark.session import find_session
from shilling_guard.integrations.spark.shipping import merged
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.options import ReadOptions
from tests.docs.snippets import ROOT, blocks

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("java") or os.environ.get("JAVA_HOME")), reason="Spark needs Java, which is absent."
    ),
    pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas"),
]
PAIR = ["user", "item"]


@pytest.fixture(scope="module")
def session():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("PYSPARK_SUBMIT_ARGS", "PYSPARK_GATEWAY_PORT", "SPARK_LOCAL_IP", "SPARK_REMOTE"):
            patch.delenv(name, raising=False)  # Never a cluster that the shell happens to name.
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")  # Too short a run to repay optimising.
        started = find_session(2)
    yield started
    started.stop()


def to_spark(session, frame):
    return session.createDataFrame(pa.Table.from_pandas(frame, preserve_index=False))


def in_order(frame, keys=PAIR):
    frame = frame if isinstance(frame, pd.DataFrame) else frame.toArrow().to_pandas()
    return frame.sort_values(keys, ignore_index=True)


def assert_same(frame, expected, keys=PAIR):
    pd.testing.assert_frame_equal(
        in_order(frame, keys), in_order(expected, keys), check_dtype=False, atol=2e-3
    )


@pytest.fixture(scope="module")
def untidy(ratings):
    """With unrated rows, older repeats, repeats at the same time, and a column that only rides along."""
    older = ratings.iloc[:40].assign(rating=1, timestamp=lambda frame: frame["timestamp"] - 5)
    again = ratings.iloc[40:80].assign(rating=3)
    unrated = ratings.iloc[80:90].assign(rating=None, timestamp=2 * 10**9)
    frame = pd.concat([ratings, older, again, unrated], ignore_index=True).astype({"rating": "Int32"})
    return frame.assign(**{"a.note": frame.index.map("row {}".format)})


@pytest.fixture(scope="module")
def local(untidy):
    return sg.detect(untidy)


@pytest.fixture(scope="module")
def training(session, untidy):
    ids = {"uid": functions.substring("user", 2, 9).cast("int"), "iid": functions.col("item").cast("int")}
    return to_spark(session, untidy).withColumns(ids)


@pytest.fixture(scope="module")
def pipeline(session):
    als = ALS(userCol="uid", itemCol="iid", rank=4, maxIter=3, numUserBlocks=1, numItemBlocks=1, seed=0)
    return Pipeline(stages=[spark.Guard(userCol="user", itemCol="item"), als])


@pytest.fixture(scope="module")
def fitted(pipeline, training):
    """One run serves the tests of the stage and of its result."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "ROWS_PER_PARTITION", 6000)
        return pipeline.fit(training)


@pytest.fixture(scope="module")
def spread(fitted):
    return fitted.stages[0].result


def test_the_session_is_local_and_closed_to_other_machines(session):
    context = session.sparkContext
    assert context.master == "local[2]"
    assert context.getConf().get("spark.driver.bindAddress") == "127.0.0.1"
    assert context.uiWebUrl is None
    assert find_session() is session


def test_findings_are_the_local_engines(spread, local, fakes):
    accounts = spread.accounts.toArrow().to_pandas()
    flagged = set(accounts.loc[accounts["flagged"], "user"])
    assert len(flagged & fakes) >= 0.9 * len(fakes)
    assert accounts["score"].is_monotonic_decreasing
    assert_same(accounts, local.accounts.astype({"campaign": float}), "user")
    assert_same(spread.campaigns, local.campaigns, "item")
    assert spread.campaigns.dtypes[-2:] == [("kind", "string"), ("probability", "double")]
    assert_same(spread.anomalies, local.anomalies)
    verdict, _, offer = repr(spread).rpartition("\n")
    assert verdict == repr(local)
    assert "'uid'" in offer  # Only the Spark frame has this column.
    signals = {"used": {}, "left": {}, "offered": ["uid"]}
    reading = local.summary()["reading"] | {"source": "the Spark frame", "signals": signals}
    assert spread.summary() == local.summary() | {
        "reading": reading,
        "cutoff": pytest.approx(local.summary()["cutoff"]),
    }


@pytest.mark.parametrize(("mode", "kind"), [("repair", "int"), ("drop", "int"), ("low-rank", "double")])
def test_cleaned_rows_are_the_local_engines(spread, local, training, fakes, mode, kind):
    choices = {"mode": mode, "keep": [min(fakes)], "drop": [local.accounts["user"].iloc[-1]]}
    cleaned = spread.clean(**choices)
    assert cleaned.dtypes == list((dict(training.dtypes) | {"rating": kind}).items())
    assert_same(cleaned.drop("uid", "iid"), local.clean(**choices).astype({"rating": float}))


def test_bad_choices_are_refused_before_any_action(spread, training):
    with pytest.raises(sg.InputError, match="no cleaning mode 'mend'"):
        spread.clean(mode="mend")
    with pytest.raises(sg.InputError, match="both to keep and to drop"):
        spread.clean(keep=["u1"], drop=["u1"])
    with pytest.raises(sg.InputError, match="Collect the ids"):
        spread.clean(drop=training)
    with pytest.raises(sg.InputError, match="no cleaning mode"):
        spark.Guard(mode="mend").fit(training)
    with pytest.raises(sg.InputError, match="fdr is 2"):
        spark.Guard(fdr=2).fit(training)


def test_als_learns_from_cleaned_ratings_and_scores_all_other_rows(fitted, local, training, untidy):
    kept = {int(user[1:]) for user in local.clean()["user"]}
    assert {row.id for row in fitted.stages[1].userFactors.collect()} == kept
    test = training.filter("iid % 2 = 0")
    scored, expected = fitted.transform(test).toArrow().to_pandas(), local.clean().astype({"rating": float})
    assert_same(scored[untidy.columns], expected[expected["item"].astype(int) % 2 == 0], "a.note")
    assert (scored["prediction"].isna() == ~scored["uid"].isin(kept)).all()
    pairs = training.select("uid", "iid")
    assert fitted.stages[0].transform(pairs) is pairs


def test_the_training_rows_are_known_in_any_order_and_beside_other_columns(fitted, training, local):
    indexed = StringIndexer(inputCol="user", outputCol="code").fit(training).transform(training)
    again = indexed.repartition(2).select("code", "timestamp", "rating", "item", "user")
    cleaned = fitted.stages[0].transform(again)
    assert cleaned.columns == again.columns
    keys = [*PAIR, "timestamp", "rating"]
    assert_same(cleaned.select(keys), local.clean().astype({"rating": float})[keys], keys)


def test_the_docs_code_runs(session, tmp_path):
    frame = to_spark(session, pd.read_csv(ROOT / "datasets" / "sample" / "ratings.csv"))
    names = dict(zip(("training", "test"), frame.randomSplit([0.9, 0.1], seed=0), strict=True), ratings=frame)
    session.sparkContext.setCheckpointDir(str(tmp_path / "steps"))  # or ALS's ten rounds overflow the stack
    for language, code in blocks(ROOT / "docs" / "spark.md"):
        if language == "python":
            exec(code.replace('"clean.parquet"', repr(str(tmp_path / "clean"))), names)
    assert names["result"].summary()["flagged"] == 20
    assert names["predictions"].count() > 0.8 * names["test"].count()


def test_decisions_bind_on_spark_too(session, ratings, fakes):
    given = pd.DataFrame({"user": [min(fakes), "u1"], "decision": ["genuine", "fake"]})
    frame = to_spark(session, ratings)
    model = spark.Guard(decisions=to_spark(session, given), noise=0.02).fit(frame)
    assert_same(model.transform(frame), sg.detect(ratings, decisions=given, noise=0.02).clean())


def test_pipelines_survive_saving(pipeline, fitted, training, local, tmp_path):
    Pipeline(stages=[spark.Guard(mode="repair", scale=(1, 5), timestampCol="")]).save(str(tmp_path / "plan"))
    (guard,) = Pipeline.load(str(tmp_path / "plan")).getStages()
    given = {param.name: value for param, value in guard.extractParamMap().items()}
    assert given == {"mode": "repair", "scale": [1, 5], "timestampCol": "", "fdr": 0.05, "seed": 0}

    fitted.save(str(tmp_path / "model"))
    (metadata,) = (tmp_path / "model" / "stages").glob("0_*/metadata/part-*")
    assert json.loads(metadata.read_text())["class"] == "shilling_guard.integrations.spark.stage.GuardModel"
    again = PipelineModel.load(str(tmp_path / "model"))
    test = training.filter("iid % 50 = 0")
    assert_same(again.transform(test), fitted.transform(test), "a.note")
    with pytest.raises(sg.InputError, match="loaded model"):
        _ = again.stages[0].result
    assert again.stages[0].transform(training).count() == len(local.clean())


def test_pipelines_saved_by_the_first_release_still_load(training, tmp_path):
    saved = shutil.copytree(Path(__file__).parents[1] / "released" / "spark-1", tmp_path / "saved")
    model = PipelineModel.load(str(saved / "model"))
    for stage in (*Pipeline.load(str(saved / "plan")).getStages(), *model.stages):
        given = {param.name: value for param, value in stage.extractParamMap().items()}
        assert given == {
            "userCol": "user",
            "itemCol": "item",
            "mode": "drop",
            "fdr": 0.02,
            "scale": [1, 5],
            "seed": 3,
        }
    with pytest.warns(UserWarning, match="must be refitted"):
        assert model.transform(training).columns == training.columns


def test_a_pipeline_saved_with_a_fingerprint_opens_and_asks_to_be_refitted(training, tmp_path):
    saved = shutil.copytree(Path(__file__).parents[1] / "released" / "spark-2", tmp_path / "saved")
    with pytest.warns(UserWarning, match="must be refitted"):
        assert PipelineModel.load(str(saved)).transform(training).columns == training.columns


@pytest.mark.parametrize("mode", ["drop", "repair", "weigh"])
def test_a_loaded_stage_does_the_same_to_any_frame(session, ratings, fakes, tmp_path, mode):
    frame = sg.evaluation.inject(ratings, attack="broker", targets=8, seed=2, keep_ids=True).ratings
    item, *ends = frame["item"].mode()[0], *frame["timestamp"].quantile([0.2, 0.8]).round()
    decisions = pd.DataFrame([[item, *ends, "fake"]], columns=["item", "start", "end", "decision"])
    model = spark.Guard(mode=mode, decisions=decisions).fit(to_spark(session, frame))
    model.save(str(tmp_path / "stage"))
    here = sg.detect(frame, decisions=decisions)
    assert here.items.set_index("item")["set_aside"][item] > 10
    assert_same(model.result.items, here.items, "item")
    assert_same(model.result.clean(mode=mode), here.clean(mode=mode))

    later = frame[frame["user"].isin(fakes)][:5].assign(
        item="new", **{"weight": 1.0} if mode == "weigh" else {}
    )
    expected = pd.concat([here.clean(mode=mode).query("index % 10 > 0"), later])
    given = to_spark(session, pd.concat([frame.query("index % 10 > 0"), later[frame.columns]]))
    loaded = type(model).load(str(tmp_path / "stage"))
    assert_same(loaded.transform(given), expected)
    assert loaded.transform(given.select(*PAIR)).count() == given.count()


@pytest.mark.filterwarnings("ignore:The table is too small")
def test_a_released_pipeline_keeps_the_default_mode_that_it_was_saved_with(session, ratings, tmp_path):
    saved = shutil.copytree(Path(__file__).parents[1] / "released", tmp_path / "saved")
    model = PipelineModel.load(str(saved / "spark-2"))
    model.save(str(tmp_path / "again"))
    (guard,) = Pipeline.load(str(saved / "spark-1" / "plan")).getStages()
    refitted = Pipeline(stages=[guard.setParams(mode=None)]).fit(to_spark(session, ratings[:200]))
    for each in (model, model.copy(), PipelineModel.load(str(tmp_path / "again")), refitted):
        assert each.stages[0].getOrDefault("mode") == "repair"
    assert spark.Guard().getOrDefault("mode") == "drop"


def test_a_broker_and_an_event_are_found_and_cleaned_as_by_the_local_engine(session, ratings, fakes):
    frame = sg.evaluation.inject(ratings[~ratings["user"].isin(fakes)], attack="defect", seed=2).ratings
    frame = sg.evaluation.inject(frame, attack="broker", targets=8, seed=2).ratings
    here, spread = sg.detect(frame, noise=0.01), spark.detect(to_spark(session, frame), noise=0.01)
    assert len(here.campaigns) >= 7
    assert len(here.events) == 1
    assert_same(spread.campaigns, here.campaigns, "item")
    assert_same(spread.events, here.events, "item")
    assert_same(spread.clean(), here.clean(mode="drop"))
    assert_same(spread.clean(mode="repair"), here.clean(mode="repair"))


@pytest.mark.filterwarnings("ignore:Some times lie before")
def test_strays_are_the_local_engines(session, ratings, fakes):
    frame = ratings.astype({"rating": float})
    rows = frame.index[~frame["user"].isin(fakes)][:3]
    frame.loc[rows, "rating"] = [7, -3, 3.7]
    frame.loc[len(frame)] = "alone", "unheard of", 45, 0
    with pytest.warns(UserWarning, match="off the scale of 1 to 5 in steps of 1"):
        spread, here = spark.detect(to_spark(session, frame)), sg.detect(frame)
    reading = spread.summary()["reading"]
    assert reading["skipped"] == {"stray": 4}
    assert "user 'alone', item 'unheard of': the rating 45" in " ".join(reading["warnings"])
    assert set(in_order(spread.accounts, ["user"]).query("flagged")["user"]) == fakes
    cleaned = in_order(spread.clean(mode="low-rank"))
    assert_same(cleaned, here.clean(mode="low-rank"))
    assert cleaned["rating"].isin([7, -3, 3.7, 45]).sum() == 4


def test_columns_are_numbered_and_served_as_the_local_engines(session, monkeypatch):
    """Real values, ids that only their order tells apart, an account with no rating, and few times."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"who": rng.integers(0, 300, 6000) + 2**60, "sku": rng.integers(0, 400, 6000) / 2})
    frame = frame.assign(stars=rng.uniform(-10, 10, 6000), when=np.nan)
    twins = pd.DataFrame({"who": range(9), "sku": 0.5, "stars": [*[1.0] * 8, np.nan], "when": np.nan})
    frame = pd.concat([frame, twins.assign(when=[1.7e12, *[np.nan] * 8])], ignore_index=True)
    names = {"user": "who", "item": "sku", "rating": "stars", "timestamp": "when"}
    expected = load_table(frame, columns=names)
    monkeypatch.setattr(source, "ROWS_PER_PARTITION", 2100)
    cached = session.sparkContext._jsc.getPersistentRDDs().size()

    def rows(block, users):
        return users[block.user], block.item

    def counts(block, users):
        return block.item_sums(users[block.user])

    with loaded(source.open_source(to_spark(session, frame), ReadOptions(names))) as (table, columns):
        assert columns.blocks.getNumPartitions() == 4  # Three would do, but there are two cores.
        assert table.users.equals(expected.users)
        assert table.items.equals(expected.items)
        assert table.scale == expected.scale
        assert (table.reading.merged, table.reading.skipped) == (expected.reading.merged, {"unrated": 1})
        here = LocalColumns(expected.observed)
        users = np.r_[7, 7, rng.permutation(len(here.sizes))]
        for name, values in vars(columns.take(users)).items():
            np.testing.assert_array_equal(values, getattr(here.take(users), name))
        for some in (None, np.array([5]), users[:0]):
            np.testing.assert_array_equal(columns.gather(rows, some), here.gather(rows, some))
            np.testing.assert_array_equal(columns.total(counts, some), here.total(counts, some))
    assert session.sparkContext._jsc.getPersistentRDDs().size() <= cached


def test_sums_of_many_tasks_meet_in_a_tree(session):
    assert merged(session.sparkContext.parallelize(range(7), 9), operator.add) == 21


def test_a_small_table_of_likes_keeps_its_other_columns(session):
    rows = [(Decimal(user), f"i{item}", {"k": [user]}, 0.5) for user in range(4) for item in range(3)]
    frame = session.createDataFrame(
        rows, "user decimal(9,0), item string, extra map<string,array<int>>, x double"
    )
    frame = StringIndexer(inputCol="item", outputCol="code").fit(frame).transform(frame)
    frame = VectorAssembler(inputCols=["x"], outputCol="features").transform(frame)
    with pytest.warns(UserWarning, match="too small to judge"):
        found = spark.detect(frame, columns={"rating": None})
    assert found.summary()["verdict"] == "too small"
    assert found.campaigns.count() == found.anomalies.count() == 0
    assert {row.user for row in found.accounts.collect() if not row.flagged} == set(range(4))
    cleaned = found.clean(drop=["2"])
    assert cleaned.schema["code"].metadata == frame.schema["code"].metadata
    assert cleaned.sort(PAIR).collect() == frame.filter("user != 2").sort(PAIR).collect()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([("a", "x", "4"), ("b", None, "2")], {}, "item 'None': the item is missing"),
        ([("a", "x", "4"), ("b", "y", "good")], {}, "user 'b', item 'y': the rating 'good' is not a number"),
        (
            [("a", "x", "4"), ("b", "y", "9")],
            {"scale": (1, 5)},
            "user 'b', item 'y': the rating 9 is outside",
        ),
        ([("a", "x", None)], {}, "has no ratings"),
        ([], {}, "has no ratings"),
        ([("a", "x", "4")], {"columns": {"user": "uid"}}, "has no column 'uid'"),
    ],
)
def test_bad_rows_are_named(session, rows, options, message):
    frame = pa.table(
        list(zip(*rows, strict=True)) or [[]] * 3, pa.schema(dict.fromkeys([*PAIR, "rating"], "string"))
    )
    with pytest.raises(sg.InputError, match=message):
        spark.detect(session.createDataFrame(frame), **options)


def test_what_is_no_table_of_ratings_is_refused(session, tmp_path):
    with pytest.raises(sg.InputError, match="the user column 'user' holds 'array<int>'"):
        spark.detect(session.sql("select array(1) as user, 1 as item"))
    with pytest.raises(sg.InputError, match="is a stream"):
        spark.detect(session.readStream.format("rate").load())
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(sg.InputError, match=r"Cannot read .*cut\.parquet") as refusal:
        spark.detect(tmp_path / "cut.parquet")
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("timing", ["slow", "blend"])
def test_detect_command_writes_the_local_engines_tables(session, ratings, target, tmp_path, timing):
    """Hijacked accounts too, whose planted ratings are anomalies, and ids that look like formulas."""
    frame = sg.evaluation.inject(ratings, attack="hijack", timing=timing, size=0.15, seed=1).ratings
    frame.assign(user="=" + frame["user"]).to_parquet(file := tmp_path / "my ratings.parquet")
    for engine in ("local", "spark"):
        words = ["detect", file, "--engine", engine, "--out", tmp_path / engine, "--fail-on-attack"]
        run = CliRunner().invoke(app, list(map(str, words)))
        assert run.exit_code == 3, run.output
    assert sorted(os.listdir(tmp_path / "spark")) == sorted(os.listdir(tmp_path / "local"))
    for name, keys in (("accounts", "user"), ("campaigns", "item"), ("anomalies", PAIR)):
        written, expected = (pd.read_csv(tmp_path / engine / f"{name}.csv") for engine in ("spark", "local"))
        assert_same(written, expected, keys)
    assert written["score"].is_monotonic_decreasing
    assert written["user"].str.startswith("'=").all()
    assert json.loads((tmp_path / "spark" / "summary.json").read_text())["misused"] > 0
    assert target in (tmp_path / "spark" / "report.html").read_text()


def test_clean_command_writes_parquet(session, ratings, tmp_path):
    frame = ratings.iloc[:100].assign(rating=np.r_[99, ratings["rating"].iloc[1:100]])
    frame.to_parquet(file := tmp_path / "in.parquet")
    gone = frame["user"].iloc[5]
    (tmp_path / "drop.txt").write_text(f"{gone}\nnobody\n")
    words = ["clean", file, "--engine", "spark", "-o", tmp_path / "out", "--drop", tmp_path / "drop.txt"]
    run = CliRunner().invoke(app, list(map(str, words)))
    assert run.exit_code == 0, run.output
    assert "the rating 99 (1 row) was read as 'not rated'" in run.output
    assert "no ratings here: 'nobody'" in run.output
    assert sorted(os.listdir(tmp_path)) == ["drop.txt", "in.parquet", "out"]
    assert_same(pd.read_parquet(tmp_path / "out"), frame[frame["user"] != gone])


@pytest.mark.parametrize("nobody", [None, "Anonymous"])
def test_guests_are_the_local_engines(session, ratings, nobody):
    users = ratings["user"] if nobody else ratings["user"].str[1:].astype("Int64")
    frame = ratings.assign(user=users.mask(ratings.index % 9 == 0, nobody), row=range(len(ratings)))
    local, result = sg.detect(frame), spark.detect(to_spark(session, frame))
    assert result.summary()["reading"]["guests"] == local.summary()["reading"]["guests"] > 0
    assert_same(result.accounts.select("user", "flagged"), local.accounts[["user", "flagged"]], ["user"])
    assert_same(result.clean().select("row", "rating"), local.clean()[["row", "rating"]], ["row"])


@pytest.mark.parametrize("repeats", [None, "sum", "latest"])
def test_repeated_counts_are_the_local_engines(session, ratings, repeats):
    frame = pd.concat([ratings, ratings[:900].assign(timestamp=2 * 10**9)], ignore_index=True)
    frame = frame.rename(columns={"rating": "plays"}).assign(row=range(len(frame)))
    options = {"columns": {"rating": "plays"}, "repeats": repeats}
    local, result = sg.detect(frame, **options), spark.detect(to_spark(session, frame), **options)
    for fact in ("ratings", "merged", "kind", "scale"):
        assert result.summary()["reading"][fact] == local.summary()["reading"][fact]
    assert_same(result.clean(), local.clean(), ["row"])


def test_signals_give_the_local_findings(session):
    attack = sg.evaluation.inject(generate(12_000, shop=True, seed=5), attack="trickle", seed=5)
    ratings = sg.evaluation.add_columns(attack, slips=["networks", "copies"]).assign(is_fake=attack.planted)
    local, frame = sg.detect(ratings, signals="auto"), to_spark(session, ratings)
    stage = spark.Guard(signals="auto").fit(frame)
    assert local.campaigns["ties"].str.contains("'address'").any()
    assert repr(stage.result) == repr(local)
    assert_same(stage.result.campaigns, local.campaigns, ["item"])
    assert_same(stage.transform(frame).select(PAIR), local.clean()[PAIR])
    assert "--signals auto" in repr(spark.detect(frame))
