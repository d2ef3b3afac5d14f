"""The docs' programs and commands run as printed, on the sample."""

import re
import shlex
import shutil
import sqlite3
from contextlib import closing
from importlib.util import find_spec

import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from tests.docs.snippets import PAGES, ROOT, blocks

SAMPLE = ROOT / "datasets" / "sample"


@pytest.fixture
def given(tmp_path, monkeypatch):
    """The files and the names that the docs take for granted."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAMPLE, "datasets/sample")
    ratings = pd.read_csv(SAMPLE / "ratings.csv")
    sign_ups = ratings[ratings["user"] < 20].assign(user=lambda frame: frame["user"] + 10_000)
    ratings.to_csv("ratings.csv", index=False)
    ratings.to_parquet("ratings.parquet")
    with closing(sqlite3.connect("shop.db")) as database:
        ratings.to_sql("reviews", database, index=False)
    ratings[["item", "user", "rating"]].to_csv("export.txt", index=False, header=False)
    sign_ups.to_csv("sign-ups.csv", index=False)
    (tmp_path / "movies.csv").write_text("movieId,title\n562,A Film\n")
    (tmp_path / "decisions.csv").write_text("user,decision\n12,genuine\n")
    return {
        "sg": sg,
        "ratings": ratings,
        "sign_ups": sign_ups,
        "result": sg.detect(ratings),
        "user": 1,
        "item": 562,
    }


def is_runnable(code):
    """Spark's page runs with its other tests. LensKit and RecBole have environments of their own."""
    return all(
        find_spec(host) for host in re.findall(r"^(?:from|import) (lenskit|recbole)", code, re.MULTILINE)
    )


@pytest.mark.filterwarnings("ignore:.*BLAS")
@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if page.name != "spark.md" and re.search(r"```python|\nshilling-guard ", page.read_text("utf-8"))
    ],
    ids=lambda page: page.name,
)
def test_a_pages_code_runs(page, given):
    for language, code in blocks(page):
        if language == "python" and is_runnable(code):
            exec(compile(code, page.name, "exec"), given)
        for line in re.findall(r"^shilling-guard (.*)", code.replace("\\\n", ""), re.MULTILINE):
            words = shlex.split(line.partition("&&")[0], comments=True)
            done = CliRunner().invoke(app, words, catch_exceptions=False)
            assert done.exit_code == 3 * ("--fail-on-attack" in words), f"{line}\n{done.output}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}
