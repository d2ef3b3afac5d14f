"""PyTorch, for the learned attacks and LightGCN."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from shilling_guard.core.errors import require


@contextmanager
def seeded_torch(seed: int) -> Iterator[Any]:
    """On one thread, so that sums keep their order. The caller's own generator and threads are put back."""
    torch = require("torch", extra="torch")
    threads = torch.get_num_threads()
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
        torch.manual_seed(seed)
        torch.set_num_threads(1)
        try:
            yield torch
        finally:
            torch.set_num_threads(threads)
