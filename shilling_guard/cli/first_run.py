"""A shorter wait for the first run. numba compiles on one core, so a second process takes the last loops."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def on_first_compilation(act: Callable[[], None]) -> Iterator[None]:
    """numba raises this event only for code that its cache lacks."""
    from numba.core import event

    class Once(event.Listener):
        done = False

        def on_start(self, _: object) -> None:
            if not self.done:
                self.done = True
                act()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Once()):
        yield


@contextmanager
def compiling_ahead(threads: int | None) -> Iterator[None]:
    """Should the helper fail or be late, this process compiles those loops itself."""
    from shilling_guard.core.jit import is_cached, thread_count

    def start() -> None:
        if (threads or thread_count()) > 1 and is_cached():
            same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=same_modules)
                helpers.enter_context(helper)

    with ExitStack() as helpers, on_first_compilation(start):
        yield


def _run_last_loops() -> None:
    import numpy as np

    from shilling_guard.core.low_rank import first_model
    from shilling_guard.core.observed import Observed
    from shilling_guard.detection.scoring.model import Trees

    Trees([], [0.0]).of_rows(np.zeros((1, 1)))
    columns = Observed(
        np.array([0, 2]), np.arange(2, dtype=np.int32), np.arange(2, dtype=np.float32), None, 2
    )
    model = first_model(columns, np.ones((2, 1)))
    model.updated(model.statistics(columns))


if __name__ == "__main__":
    _run_last_loops()
