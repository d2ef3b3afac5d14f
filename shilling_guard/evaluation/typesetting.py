"""One measure of a summary as a table for a paper, in Markdown or LaTeX."""

import re
from collections.abc import Callable

import pandas as pd

from shilling_guard.evaluation.attacks.options import one_of
from shilling_guard.evaluation.summary import ATTACK_SETTINGS, cases, goodness

_NOTE = (
    "The mean over the seeds, with its 95% confidence interval. The best is bold, "
    "and a dagger marks those that are worse than it (paired test, p under 0.05)."
)
_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a row's end, these two would be read as its options.
    "*": "{*}",
}


def markdown(summary: pd.DataFrame, measure: str) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)

    (head, *body), left = _cells(summary, measure, escaped, "**{}**", " ± ", " †")
    rows = [head, ["---"] * left + ["--:"] * (len(head) - left), *body]
    return f"`{measure}`. {_NOTE}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex(summary: pd.DataFrame, measure: str) -> str:
    def escaped(text: str) -> str:
        return text.translate(str.maketrans(_LATEX))

    rows, left = _cells(summary, measure, escaped, r"\textbf{{{}}}", r" $\pm$ ", r"$^\dagger$")
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [r"\begin{table}", rf"\caption{{{escaped(f'{measure}. {_NOTE}')}}}"]
    lines += [
        rf"\begin{{tabular}}{{{'l' * left}{'r' * (len(rows[0]) - left)}}}",
        r"\toprule",
        head,
        r"\midrule",
    ]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def varying_settings(summary: pd.DataFrame) -> pd.DataFrame:
    """As text: the table, the attack, and those of its settings that tell rows apart."""
    aimed = summary["direction"].notna()
    names = [name for name in ("dataset", "attack") if name in summary]
    names += [
        name
        for name in ATTACK_SETTINGS[1:]
        if summary[name].nunique() > 1
        or (name != "split_targets" and summary[name][aimed].nunique(dropna=False) > 1)
    ]
    return (
        summary[names]
        .astype(object)
        .map(
            lambda value: "-" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)
        )
    )


def _cells(
    summary: pd.DataFrame, measure: str, escaped: Callable[[str], str], bold: str, within: str, worse: str
) -> tuple[list[list[str]], int]:
    """The heading and the rows, and how many columns of settings they begin with."""
    one_of("measure", measure, [name for name in summary if f"{name}_ci" in summary])

    def texts(names: list[str]) -> list[str]:
        return [escaped(" ".join(name.split())) for name in names]

    settings, detectors = varying_settings(summary), list(summary["detector"].unique())
    rows = [texts([*settings, *detectors])]
    for _, some in summary[summary[measure].notna()].groupby(cases(summary), sort=False):
        sign, cells = goodness(measure, some["direction"].iloc[0]), dict.fromkeys(detectors, "")
        for _, row in some.iterrows():
            is_best = sign and len(some) > 1 and sign * row[measure] == (sign * some[measure]).max()
            text = (bold if is_best else "{}").format(f"{row[measure]:.3f}")
            text += f"{within}{row[f'{measure}_ci']:.3f}" * pd.notna(row[f"{measure}_ci"])
            cells[row["detector"]] = text + worse * bool(row.get(f"{measure}_p", 1) < 0.05)
        rows.append([*texts(settings.loc[some.index[0]].tolist()), *cells.values()])
    return rows, settings.shape[1]
