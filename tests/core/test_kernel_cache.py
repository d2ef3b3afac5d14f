"""Code that one user compiled serves another, who can write nowhere."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's users and permissions")

LOOPS = "from shilling_guard.core.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
# Root may write anywhere, so it turns into nobody. numba's lazy imports come first: Python may be root's own.
RUN = """import os, sys, numba, shilling_guard.core.jit
numba.njit(lambda x: x)(1)
if sys.argv[1] == "other" and os.geteuid() == 0:
    os.setuid(65534)
from loops import double
assert double(eval(sys.argv[2])) == 4
print("loaded" if double.stats.cache_hits else "compiled")"""


@pytest.mark.parametrize("named", [False, True], ids=["beside the source", "NUMBA_CACHE_DIR"])
def test_a_read_only_cache_is_read_and_what_it_lacks_is_kept_elsewhere(named):
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are private.
        install, home = Path(name, "install"), Path(name, "home")
        for folder, mode in (Path(name), 0o755), (install, 0o755), (home, 0o555):
            folder.mkdir(exist_ok=True)
            folder.chmod(mode)
        (install / "loops.py").write_text(LOOPS)
        settings = {"XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": str(install / "cache") * named}

        def run(*words):
            command = [sys.executable, "-c", RUN, *words]
            return subprocess.check_output(command, cwd=install, env=os.environ | settings, text=True).strip()

        assert run("builder", "2") == "compiled"
        for path in [install, *install.rglob("*")]:
            path.chmod(0o555)
        assert run("other", "2") == "loaded"
        home.chmod(0o777)
        assert [run("other", x) for x in ("2.0", "2.0", "2")] == ["compiled", "loaded", "loaded"]
