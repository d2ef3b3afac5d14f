"""`shilling-guard inject`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.cli.flags import RatingsFile, ReadingFlags, with_flag_groups
from shilling_guard.cli.functions import load
from shilling_guard.cli.steps import read_table
from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import counted, listed

if TYPE_CHECKING:
    from shilling_guard.evaluation import Injection

ATTACK_HELP = (
    "random, average, bandwagon, segment, love-hate, popular-average, popularity, obfuscated, copy, "
    "real-items, lockstep, hijack, optimised, aush, leg-up or noise. average+copy is two campaigns at once. "
    "On a live site: bomb, drip, broker, farm, spliced, many-sellers, many-at-once, soft or slow-hijack. "
    "Careful: trickle, smear, wide-broker, hired or launch. "
    "Harmless: hit, defect, onboarding, club or sale. Or your own, as FILE.py:FUNCTION."
)
_PAIR = ["user", "item"]
SplitTargets = Annotated[bool, Option("--split-targets", help="Each account rates one target, not all.")]


@with_flag_groups
def inject(
    file: RatingsFile,
    *,
    out: Annotated[
        Path,
        Option(
            "--out",
            "-o",
            metavar="FILE",
            help="The attacked table. The truth goes beside it, in NAME.labels.csv and NAME.attack.json.",
        ),
    ],
    attack: Annotated[str, Option(metavar="NAME", help=ATTACK_HELP)] = "average",
    size: Annotated[
        float | None,
        Option(
            metavar="N",
            help="Attackers: a share of the accounts, or a count. For noise, ratings. "
            "By default 0.05, or what is typical on a live site.",
        ),
    ] = None,
    filler: Annotated[
        float | None,
        Option(
            metavar="N", help="Fillers an account: a share of items, or a count. Like real ones by default."
        ),
    ] = None,
    direction: Annotated[str, Option(metavar="WAY", help="push, nuke or both.")] = "push",
    targets: Annotated[
        int | None, Option(metavar="N", min=1, help="Targets to pick: 1 by default, or 15 for lockstep.")
    ] = None,
    target: Annotated[
        list[str] | None, Option(metavar="ID", help="An item to attack. Repeat for more.")
    ] = None,
    split_targets: SplitTargets = False,
    timing: Annotated[str, Option(metavar="KIND", help="blend, burst or slow.")] = "blend",
    keep_ids: Annotated[
        bool, Option("--keep-ids", help="Rename no genuine account, though the fakes' ids may then show.")
    ] = False,
    same_layout: Annotated[
        bool, Option("--same-layout", help="Keep the input's columns, separator, header and spellings.")
    ] = False,
    add_columns: Annotated[
        bool, Option("--add-columns", help="Add made-up addresses, devices, sign-up dates and text.")
    ] = False,
    slip: Annotated[
        list[str] | None,
        Option(
            metavar="KIND", help="The attacker is careless in those: networks, devices, sign-ups or copies."
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same attack.")] = 0,
    reading: ReadingFlags,
) -> None:
    """Plant a known attack in a copy of a table."""
    from shilling_guard import evaluation
    from shilling_guard.evaluation.attacks.options import DEFAULT_SIZE, PLAYED
    from shilling_guard.evaluation.plain import plain_frame, plain_table
    from shilling_guard.tables.cells import to_table
    from shilling_guard.tables.writing.alike import suffix_alike, write_alike
    from shilling_guard.tables.writing.atomic import check_target, write_csv, writing
    from shilling_guard.tables.writing.converting import WRITERS

    if target and targets:
        raise InputError("--targets picks items and --target names them. Give only one of the two.")
    if same_layout and (add_columns or slip):
        raise InputError("--same-layout keeps the input's columns, so none can be added. Leave it out.")
    suffixes = [suffix for suffix in WRITERS if suffix != ".inter"]  # RecBole needs names of its own.
    if out.suffix.lower() not in suffixes and not same_layout:
        raise InputError(f"--out {out} names no format to write. End it in one of {listed(suffixes)}.")
    labels_file, truth_file = out.with_suffix(".labels.csv"), out.with_suffix(".attack.json")
    for path, ours in (
        (out, ""),
        (labels_file, r"user,label\n"),
        (truth_file, r'\{\s*"options": \{\s*"attack"'),
    ):
        check_target(path, inputs=[file], ours=ours)
    chosen = load("--attack", attack)
    options: dict[str, Any] = {
        "attack": attack,
        "size": DEFAULT_SIZE if size is None and attack not in PLAYED and not callable(chosen) else size,
        "filler": filler,
        "direction": direction,
        "targets": target or targets,
        "split_targets": split_targets,
        "timing": timing,
        "keep_ids": keep_ids,
        "seed": seed,
    }

    with showing_progress() as stage:
        table = read_table(file, reading, stage)
        if same_layout:
            suffix_alike(table, out)
        else:
            table = plain_table(plain_frame(table))
        stage("planting the attack")
        injection = evaluation.inject(table, **options | {"attack": chosen})
        if add_columns or slip:
            injection = replace(
                injection, ratings=evaluation.add_columns(injection, slips=slip or (), seed=seed)
            )
            options["slips"] = slip or []
        stage("writing the attacked table")
        pairs = injection.ratings.iloc[:, [table.origin.roles[role] for role in _PAIR]].set_axis(
            _PAIR, axis=1
        )
        labels = pairs[["user"]].drop_duplicates().sort_values("user")
        labels["label"] = labels["user"].isin(injection.accounts).astype(int)
        with writing(inputs=[file]) as outputs:
            if same_layout:
                write_alike(table, injection.ratings, target=out, draft=outputs.draft(out))
            else:
                with outputs.draft(out).open("wb") as draft:
                    WRITERS[out.suffix.lower()]([to_table(injection.ratings)], draft)
            write_csv(labels, outputs.draft(labels_file))
            outputs.write_text(
                truth_file, json.dumps(_truth(replace(injection, ratings=pairs), options), indent=2) + "\n"
            )

    say(f"Planted {counted(int(injection.planted.sum()), 'rating')}.")
    for (_, model, way), rows in injection.campaigns.groupby(["campaign", "attack", "direction"]):
        say(f"  {model} {way} on {counted(len(rows), 'item')}: {listed(rows['item'], most=5)}")
    if injection.accounts:
        say(f"  by {counted(len(injection.accounts), 'account')}: {listed(injection.accounts, most=5)}")
    if injection.innocents:
        say(f"  by {counted(len(injection.innocents), 'innocent')}: {listed(injection.innocents, most=5)}")
    if injection.renamed:
        moved = counted(len(injection.renamed), "genuine account")
        say(f"Renamed {moved}, so that ids do not give the fakes away. --keep-ids prevents that.")
    say(f"Wrote {out}, {labels_file} and {truth_file}.")


def _truth(injection: "Injection", options: dict[str, Any]) -> dict[str, Any]:
    from shilling_guard.evaluation.attacks.injection import planted_in_genuine

    return {
        "options": options,
        "targets": injection.campaigns.to_dict("records"),
        "accounts": injection.accounts,
        "renamed": injection.renamed,
        "planted_in_genuine_accounts": planted_in_genuine(injection)[["user", "item"]].to_dict("records"),
        "innocents": injection.innocents,
    }
