"""Check our peers against their authors' figures, so that the benchmark does not beat a weak copy.

    python benchmarks/peers_check.py DATA

The exit status is 1 if a copy is clearly the weaker.
"""

import sys
from pathlib import Path

import pandas as pd
from public_sets import labels, load, parser_for, seeds_of, show

import shilling_guard as sg

# Precision in Mehta and Nejdl 2009: MovieLens 100K, 5% attack, 5% filler.
VARSELECT = {"random": 0.980, "average": 0.968, "bandwagon": 0.944}
CODETECTOR = 0.89  # F1 in Dou et al. 2017: Amazon spam, with four fifths of the labels given
TOLERANCE = 0.02  # About one account in the 47 of an attack.


def runs_beside_published(folder: Path, seeds: list[int]) -> pd.DataFrame:
    attacks = {"attacks": list(VARSELECT), "sizes": 0.05, "fillers": 0.05}
    pca = sg.evaluation.evaluate(load(folder, "ml-100k"), detectors="pca-varselect", seeds=seeds, **attacks)
    rows = [
        (f"PCA-VarSelect's precision on {run.attack}", VARSELECT[run.attack], run.precision)
        for run in pca.runs.query("attack != 'none'").itertuples()
    ]
    spam, truth = load(folder, "amazon-spam"), labels(folder, "amazon-spam").astype(int).to_dict()
    runs = sg.evaluation.evaluate(spam, labels=truth, detectors="codetector", seeds=seeds[:1]).runs
    rows += [("CoDetector's F1 on Amazon spam", CODETECTOR, f1) for f1 in runs["f1"].dropna()]
    return pd.DataFrame(rows, columns=["figure", "published", "ours"])


def main() -> int:
    (parser := parser_for(__doc__)).set_defaults(seeds=20)
    options = parser.parse_args()
    runs = runs_beside_published(options.data, seeds_of(options)).groupby(["figure", "published"], sort=False)
    show("Our copies of the peers", table := runs["ours"].agg(["mean", "std", "count"]))
    weaker = table.reset_index().query("mean < published - @TOLERANCE")["figure"]
    if len(weaker):
        print(f"Clearly under the published figure: {', '.join(weaker)}.", file=sys.stderr)
    return int(len(weaker) > 0)


if __name__ == "__main__":
    sys.exit(main())
