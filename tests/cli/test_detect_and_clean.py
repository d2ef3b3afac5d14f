import json
import re
import subprocess
import sys
import warnings
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.evaluation.synthetic import generate

SMALL = 'user,item,rating\n"=1+1",<b>k1</b>,5\n"=1+1",k2,4\n@ann,<b>k1</b>,2\n@ann,k2,3\n-7,k2,1\n'


@pytest.fixture(scope="module")
def attack():
    return sg.evaluation.inject(generate(30_000), attack="random", size=0.1, seed=1)


@pytest.fixture(autouse=True)
def files(attack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    attack.ratings.assign(note="a, b").to_csv("attacked.csv", index=False)
    Path("small.csv").write_text(SMALL)


def run(arguments, status=0):
    done = CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def flagged(data):
    accounts = sg.detect(data).accounts
    return set(accounts["user"][accounts["flagged"]])


def test_accounts_written_in_parts_are_the_same_file(monkeypatch):
    run("detect attacked.csv --out whole")
    monkeypatch.setattr("shilling_guard.tables.writing.atomic.ROWS_AT_ONCE", 37)
    run("detect attacked.csv --out parts")
    assert Path("parts/accounts.csv").read_bytes() == Path("whole/accounts.csv").read_bytes()


def test_detect_writes_what_the_library_finds(attack):
    Path("names.csv").write_text(f"id,title\n{attack.targets[0]},The Target\n")
    done = run("detect attacked.csv --out new/out --item-names names.csv --fail-on-attack", status=3)
    assert done.stdout.startswith("Read attacked.csv as comma-separated text")
    assert "Attack found" in done.stdout
    result = sg.detect("attacked.csv")
    for name in ("accounts", "campaigns", "anomalies"):
        written, table = pd.read_csv(f"new/out/{name}.csv", dtype=str), getattr(result, name)
        assert list(written.columns) == list(table.columns)
        assert written.iloc[:, 0].tolist() == table.iloc[:, 0].astype(str).tolist()
    assert set(pd.read_csv("new/out/accounts.csv", dtype=str)["flagged"]) == {"True", "False"}
    assert json.loads(Path("new/out/summary.json").read_text()) == result.summary()
    assert "The Target" in Path("new/out/report.html").read_text(encoding="utf-8")


def test_clean_says_what_it_did_and_the_log_names_each_rows_campaign():
    event = sg.evaluation.inject(generate(30_000), attack="defect", seed=2)
    sg.evaluation.inject(event.ratings, attack="broker", seed=2).ratings.to_csv("live.csv", index=False)
    said = run("clean live.csv --out clean.csv --log log.csv").stdout
    before, after, log = map(pd.read_csv, ("live.csv", "clean.csv", "log.csv"))
    causes = re.findall(r"(\d+) rows? removed as (planted|part of a surge)", said)
    assert sum(int(count) for count, _ in causes) == log["campaign"].count()
    assert causes[0][1] == "planted"
    assert f"The mean went from {before['rating'].mean():.3f} to {after['rating'].mean():.3f}." in said
    item = int(said.split("The items that moved most:")[1].split(":")[0])
    was, now = (table["rating"][table["item"] == item].mean() for table in (before, after))
    assert was - now > 1
    assert f"{item}: from {was:.2f} to {now:.2f}" in said

    run("detect live.csv --out out")
    planted = pd.read_csv("out/anomalies.csv")
    assert len(log.merge(planted, on=["user", "item", "campaign"])) == len(log)
    (listed,) = pd.read_csv("out/events.csv").itertuples()
    assert listed.item == event.ratings["item"][event.planted].iloc[0]
    assert escape(listed.reason) in Path("out/report.html").read_text(encoding="utf-8")


def test_ids_stay_text():
    done = run("detect small.csv --out out --fail-on-attack")
    assert "too small" in done.stderr
    assert set(pd.read_csv("out/accounts.csv", dtype=str)["user"]) == {"'=1+1", "'@ann", "-7"}
    assert "<b>k1" not in Path("out/report.html").read_text(encoding="utf-8")
    run("detect small.csv --out out --raw-ids")
    assert set(pd.read_csv("out/accounts.csv", dtype=str)["user"]) == {"=1+1", "@ann", "-7"}
    assert "as a formula" in run("clean small.csv --out clean.csv").stderr
    assert Path("clean.csv").read_text() == SMALL


def test_control_characters_never_reach_the_terminal(attack):
    ratings = attack.ratings.astype({"item": str})
    ratings.assign(item="\x1b]0;\x07\n\x9b" + ratings["item"]).to_csv("escapes.csv", index=False)
    output = run("detect escapes.csv").output
    assert rf"\x1b]0;\x07\n\x9b{attack.targets[0]}" in output
    assert output.replace("\n", "").isprintable()


@pytest.mark.parametrize("mode", ["repair", "low-rank", "drop"])
def test_clean_writes_what_the_library_gives_and_logs_each_change(mode):
    run(f"clean attacked.csv --out clean.csv --mode {mode} --log log.csv")
    expected = sg.detect("attacked.csv").clean(mode=mode).reset_index(drop=True)
    written = pd.read_csv("clean.csv", dtype={"user": str, "item": str})
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, atol=1e-6)

    before, after = (Path(name).read_text().splitlines() for name in ("attacked.csv", "clean.csv"))
    lost = set(before) - set(after)
    assert pd.read_csv("log.csv")["line"].tolist() == [
        at + 1 for at, line in enumerate(before) if line in lost
    ]
    assert lost


def test_lists_to_keep_and_to_drop():
    everyone, fakes = set(sg.read_ratings("attacked.csv")["user"]), flagged("attacked.csv")
    spared, banned = min(fakes), min(everyone - fakes)
    Path("keep.txt").write_text(f"{spared}\nstranger\n")
    Path("drop.txt").write_text(f"{banned}\n")
    done = run("clean attacked.csv --out clean.parquet --keep keep.txt --drop drop.txt")
    assert set(pd.read_parquet("clean.parquet")["user"]) == (everyone - fakes - {banned}) | {spared}
    assert "'stranger'" in done.stderr


def test_reading_flags_reach_the_reader():
    Path("odd.txt").write_bytes("x\nk1~Иван~0\nk2~Иван~2,5\n".encode("cp1251"))
    flags = (
        "--columns item,user,rating --separator ~ --encoding cp1251 --no-header --skip-lines 1 --decimal ,"
    )
    done = run(f"detect odd.txt --out out {flags} --unrated 0 --scale 0.5,5,0.5")
    assert "scale 0.5 to 5 in steps of 0.5; a table of ratings; skipped 1 unrated row" in done.stdout
    assert pd.read_csv("out/accounts.csv")["user"].tolist() == ["Иван"]
    assert "user = item, item = user" in run("detect small.csv --columns user=item,item=user").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("detect absent.csv", "no such file"),
        ("detect bad.csv --out out", "bad.csv, line 2: the rating 'four'"),
        ("detect small.csv --out small.csv", "is a file, not a folder"),
        ("detect accounts.csv --out .", "is an input"),
        ("detect small.csv --fdr 1.5", "fdr is 1.5"),
        ("detect small.csv --scale high", "--scale 'high'"),
        ("detect small.csv --columns user=", "--columns"),
        ("detect small.csv --item-names absent.csv", "no such file"),
        ("clean small.csv --out ./small.csv", "is an input"),
        ("clean small.csv --out a.csv --log ./a.csv", "its own file"),
        ("clean small.csv --out a.xls", "Cannot write '.xls'"),
        ("clean small.csv --out a.csv --keep small.csv --drop small.csv", "both to keep and to drop"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(arguments, message):
    Path("bad.csv").write_text("user,item,rating\na,k,four\nb,k,2\n")
    Path("accounts.csv").write_text(SMALL)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (line,) = [line for line in run(arguments, status=2).stderr.splitlines() if line.startswith("Error")]
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def degenerate_tables():
    random = np.random.default_rng(0)
    user, item = np.nonzero(random.random((300, 80)) < 0.25)
    table = pd.DataFrame({"user": user, "item": item, "rating": random.integers(1, 6, len(user))})
    return {
        "one rating": table[:1],
        "constant": table.assign(rating=3),
        "no values": table[["user", "item"]],
        "one item": table.assign(user=np.arange(len(table)), item=0),
        "one user": table.assign(user=0, item=np.arange(len(table))),
        "no overlap": table.assign(item=np.arange(len(table))),
        "an all-zero user": table.assign(rating=table["rating"].where(user > 0, 0)),
        "huge ids": table.assign(user=user * 3_000_000, item=item + 900_000_000),
    }


@pytest.mark.parametrize("name", degenerate_tables())
@pytest.mark.filterwarnings("ignore:.*the values carry no information")
def test_degenerate_tables_run_and_flag_nobody(name):
    degenerate_tables()[name].to_csv("odd.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        run("detect odd.csv --out out --fail-on-attack")
        run("clean odd.csv --out clean.csv --mode low-rank")
    assert np.isfinite(pd.read_csv("out/accounts.csv")["score"]).all()
    assert len(sg.read_ratings("clean.csv", unrated=[])) == len(degenerate_tables()[name])


@pytest.mark.parametrize("seed", range(3))
def test_flags_ignore_row_order_id_names_and_scale(seed, attack):
    ratings = attack.ratings
    random = np.random.default_rng(seed)
    users, items = (ratings[role].unique() for role in ("user", "item"))
    user_names = dict(zip(users, [f"u{number}" for number in random.permutation(len(users))], strict=True))
    other = ratings.assign(
        user=ratings["user"].map(user_names),
        item=ratings["item"].map(dict(zip(items, random.permutation(len(items)), strict=True))),
        rating=ratings["rating"] * [20, 0.1, 3][seed] - [0, 1, 9][seed],
    ).sample(frac=1, random_state=seed)
    other.to_csv("other.csv", index=False)
    assert flagged("other.csv") == {user_names[user] for user in flagged(ratings)} != set()


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on a file's size.")
def test_a_full_disk_under_a_workbook_is_one_message():
    import resource

    run("detect attacked.csv")  # Compiled code is cached before the limit holds.
    done = subprocess.run(
        [sys.executable, "-m", "shilling_guard", "clean", "attacked.csv", "--out", "clean.xlsx"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot write clean.xlsx")
    assert "Traceback" not in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["attacked.csv", "small.csv"]


@pytest.mark.parametrize("n_rows", [1, 3])
@pytest.mark.parametrize("separator", [",", "\t", ";"])
def test_rows_copied_from_accounts_csv_name_their_accounts(n_rows, separator):
    run("detect attacked.csv --out out")
    rows = pd.read_csv("out/accounts.csv").head(n_rows)
    rows.to_csv("cleared.csv", sep=separator, index=False, header=False)
    assert rows["flagged"].all()
    run("clean attacked.csv --out clean.csv --keep cleared.csv")
    assert rows["user"].isin(pd.read_csv("clean.csv")["user"]).all()


def test_fail_on_attack_fires_when_only_ratings_are_set_aside():
    genuine = sg.evaluation.load_dataset("movielens-2016")
    sg.evaluation.inject(genuine, attack="broker", seed=42).ratings.to_csv("bought.csv", index=False)
    assert "No account is flagged" in run("detect bought.csv --fail-on-attack", status=3).stdout
