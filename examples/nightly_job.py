"""One night's work: query, detect, clean with the moderators' decisions, and train.

python examples/nightly_job.py [URL]    # needs the sql and surprise extras
"""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
from surprise import SVD, Dataset, Reader

HOME = Path("out/nightly")
HOME.mkdir(parents=True, exist_ok=True)
url = sys.argv[1] if sys.argv[1:] else f"sqlite:///{HOME}/shop.db"
if not sys.argv[1:] and not (HOME / "shop.db").exists():  # The sample stands in for your database.
    with closing(sqlite3.connect(HOME / "shop.db")) as shop:
        pd.read_csv(Path(__file__).parents[1] / "datasets/sample/ratings.csv").to_sql("ratings", shop)

flags = ["--query", "select user, item, rating, timestamp from ratings"]
flags += ["--out", f"{HOME}/clean.parquet", "--report", f"{HOME}/results"]
if (HOME / "decisions.csv").exists():
    flags += ["--decisions", f"{HOME}/decisions.csv"]
# On the first night, every finding is new.
flags += (
    ["--since", f"{HOME}/results", "--fail-on-new"] if (HOME / "results").exists() else ["--fail-on-attack"]
)
status = subprocess.run([sys.executable, "-m", "shilling_guard", "clean", url, *flags]).returncode
if status == 3:
    print(f"To review: open {HOME}/results/report.html, and save your decisions as {HOME}/decisions.csv.")
elif status:
    sys.exit(status)  # Nothing was cleaned tonight, so nothing is trained.

clean = pd.read_parquet(HOME / "clean.parquet")
data = Dataset.load_from_df(clean[["user", "item", "rating"]], Reader(rating_scale=(1, 5)))
SVD(random_state=0).fit(data.build_full_trainset())
print(f"Trained on {len(clean):,} ratings.")
