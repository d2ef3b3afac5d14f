"""Working through a grid, in one process or several, and passing over the runs that a journal holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, delayed

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.choices import fingerprint
from shilling_guard.evaluation.detectors import Detector
from shilling_guard.evaluation.journal import Journal
from shilling_guard.evaluation.scenarios import Scenario
from shilling_guard.evaluation.subject import Subject
from shilling_guard.evaluation.trial import Trial


class Outcome(NamedTuple):
    number: int  # of the run
    measures: dict[str, float]
    error: str = ""
    cause: Exception | None = None


class Task(NamedTuple):
    """Runs that share one attacked table, by their numbers."""

    subject: Subject
    scenario: Scenario
    detectors: dict[int, Detector]


@dataclass(frozen=True)
class Runner:
    detectors: list[Detector]
    attacks: dict[str, Any]
    mode: str
    folder: Path | None
    progress: Callable[[str], None] | None

    def run(self, subjects: list[Subject], grid: list[Scenario], jobs: int) -> list[dict[str, Any]]:
        """One row a run, in the grid's order."""
        journals = {each: self._journal(each) for each in subjects}
        of_detector = {each.name: fingerprint(each.choice) for each in self.detectors}
        of_attack = {name: fingerprint(each) for name, each in self.attacks.items()}
        rows: list[dict[str, Any]] = []
        filing, tasks = [], []
        for subject, scenario in product(subjects, grid):
            journal, task = journals[subject], Task(subject, scenario, {})
            for detector in self.detectors:
                key = journal.key(
                    detector.name, of_detector[detector.name], scenario, of_attack.get(scenario.attack)
                )
                if (found := journal.find(key)) is None:
                    task.detectors[len(rows)] = detector
                place = {} if subject.name is None else {"dataset": subject.name}
                rows.append({"detector": detector.name, **scenario._asdict(), **place, **(found or {})})
                filing.append((journal, key))
            tasks += [task] * bool(task.detectors)

        failed = []
        for outcome in self._here(tasks, rows) if jobs == 1 else self._spread(tasks, rows, jobs):
            if outcome.error:  # It is not filed, so that resuming tries it again.
                rows[outcome.number]["error"] = outcome.error
                failed.append(outcome)
            else:
                journal, key = filing[outcome.number]
                journal.add(key, outcome.measures)
                rows[outcome.number] |= journal.find(key) or {}
        if len(failed) == len(rows):
            raise failed[0].cause or InputError(f"Every run failed. {failed[0].error}")
        return rows

    def _journal(self, subject: Subject) -> Journal:
        labels = None if subject.labels is None else subject.labels.tolist()
        return Journal(self.folder, subject.ratings, (self.mode, subject.victims, labels))

    def _here(self, tasks: list[Task], rows: list[dict[str, Any]]) -> Iterator[Outcome]:
        for task in tasks:
            trial = None
            for number, detector in task.detectors.items():
                self._say(number, rows, number)
                trial = trial or Trial(task.subject, task.scenario, self.attacks)
                try:
                    yield Outcome(number, trial.run(detector, mode=self.mode))
                except Exception as error:
                    yield Outcome(number, {}, f"{type(error).__name__}: {error}", error)

    def _spread(self, tasks: list[Task], rows: list[dict[str, Any]], jobs: int) -> Iterator[Outcome]:
        work, done = (
            delayed(replace(self, progress=None)._apart),
            len(rows) - sum(len(t.detectors) for t in tasks),
        )
        for outcomes in Parallel(jobs, return_as="generator_unordered", batch_size=1)(map(work, tasks)):
            for outcome in outcomes:
                yield outcome
                self._say(outcome.number, rows, done)
                done += 1

    def _apart(self, task: Task) -> list[Outcome]:
        """A caller's exception may not survive the way back from another process."""
        return [outcome._replace(cause=None) for outcome in self._here([task], [])]

    def _say(self, number: int, rows: list[dict[str, Any]], done: int) -> None:
        if self.progress:
            names = [rows[number][key] for key in ("dataset", "detector", "attack") if key in rows[number]]
            self.progress(f"Run {done + 1} of {len(rows)}: {', '.join(names)}")
