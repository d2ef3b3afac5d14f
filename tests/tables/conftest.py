import numpy as np
import pytest

from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.verdict import no_verdict
from shilling_guard.results.cleaning import plan_edits
from shilling_guard.results.rows import file_changes
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.reading import read_settled
from shilling_guard.tables.table import as_written
from shilling_guard.tables.writing.atomic import writing
from shilling_guard.tables.writing.rewriting import write_table


@pytest.fixture
def save(tmp_path):
    def save(content, name="ratings.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(scope="session")
def read():
    """The (user, item, rating) triples of an input, with how it was read and its times."""

    class Read(list):
        def warned(self, text):
            return any(text in warning for warning in self.reading.warnings)

    def read(source, **options):
        settled = read_settled(source, ReadOptions(**options))
        found = Read(
            zip(
                as_written(settled.user.values(), settled.guests),
                settled.item.values(),
                settled.rating.tolist(),
                strict=True,
            )
        )
        found.reading = settled.reading
        found.times = None if settled.time is None else settled.time.tolist()
        return found

    return read


@pytest.fixture(scope="session")
def rewrite():
    """Clean a file as if the detector had flagged `drop` and expected `repairs`, and return the new path."""

    def rewrite(path, name=None, *, drop=(), repairs=None, mode="repair", **options):
        table = load_table(path, **options)
        pairs = zip(table.users[table.observed.user], table.items[table.observed.item], strict=True)
        values = np.array([(repairs or {}).get(pair, np.nan) for pair in pairs])
        edits = plan_edits(
            table,
            Distrust(
                table.users.isin(list(drop)), no_verdict(table.observed.sizes).planted, table.is_guest & False
            ),
            oddness=9.0 * ~np.isnan(values),
            expected=table.scale.to_unit(values),
            mode=mode,
            round=False,
        )
        target = path.with_name(name or f"clean-{path.name}")
        with writing() as outputs:
            rewrite.said = write_table(
                table, file_changes(table, edits), target=target, draft=outputs.draft(target)
            )
        return target

    return rewrite
