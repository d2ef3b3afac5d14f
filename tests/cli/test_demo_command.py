import re

import numpy as np
from typer.testing import CliRunner

from shilling_guard.cli.app import app


def test_the_demo_names_the_attack_and_undoes_it():
    run = CliRunner().invoke(app, ["demo"])
    assert run.exit_code == 0, run.output
    target = re.search(r"accounts push (film \d+)", run.stdout)[1]
    assert f"Target: {target}," in run.stdout
    caught, attackers, accused = map(
        int, re.search(r"(\d+) of (\d+) attackers caught, (\d+)", run.stdout).groups()
    )
    assert caught >= 0.9 * attackers
    assert accused <= 3
    classic, broker = np.array(re.findall(r"(\d\.\d\d) +[\d.]+%", run.stdout), float).reshape(2, 3)
    before, attacked, guarded = classic
    assert attacked - before > 0.5
    assert abs(guarded - before) < 0.2 * (attacked - before)
    named, bought = map(int, re.search(r"(\d+) of (\d+) films named", run.stdout).groups())
    assert named >= 0.9 * bought
    assert re.search(r"bought\s+ratings\s+dropped", run.stdout)
    assert re.search(r"; 0\s+accounts\s+flagged", run.stdout)
    assert abs(broker[2] - broker[0]) < 0.5 * (broker[1] - broker[0])


def test_the_demo_needs_an_attack_with_one_target():
    run = CliRunner().invoke(app, ["demo", "--attack", "noise"])
    assert run.exit_code == 2
    assert "one target" in run.output
