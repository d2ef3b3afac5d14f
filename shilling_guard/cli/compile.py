"""`shilling-guard compile`."""

from shilling_guard.cli.console import say, warn


def compile() -> None:
    """Compile the inner loops now, as while an image is built, so that no later run waits for it."""
    from shilling_guard.core.jit import is_cached
    from shilling_guard.evaluation import inject
    from shilling_guard.evaluation.synthetic import generate
    from shilling_guard.guard.detect import detect

    detect(inject(generate(10_000, shop=True), attack="bomb").ratings)
    if is_cached():
        say("Compiled. Later runs on this kind of processor start at once.")
    else:
        warn(["No folder can hold the compiled code, so each run compiles again. Set NUMBA_CACHE_DIR."])
