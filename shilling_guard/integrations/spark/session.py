"""Finding a Spark session, or starting one that only this machine can reach."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from shilling_guard.core.errors import InputError, MissingExtraError

LOOPBACK = "127.0.0.1"
_LEAST_JAVA = 17
_LOCAL = {
    "spark.driver.host": LOOPBACK,
    "spark.driver.bindAddress": LOOPBACK,
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "FATAL",  # An error arrives as an exception too.
    "spark.driver.memory": "4g",
    "spark.driver.maxResultSize": "0",
    "spark.sql.shuffle.partitions": "16",
    "spark.sql.legacy.parquet.nanosAsLong": "true",  # pandas writes such times, which Spark would refuse.
}


def find_session(threads: int | None = None) -> SparkSession:
    """The running session, or one on the cluster that the launcher named, or else a local one."""
    refuse_connect(session := running_session())
    if session is not None:
        return session
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit has started Java already.
        return SparkSession.builder.getOrCreate()
    if "--master" in os.environ.get("PYSPARK_SUBMIT_ARGS", ""):
        check_java()
        return SparkSession.builder.appName("shilling-guard").getOrCreate()
    return start_local(f"local[{threads or '*'}]")


def refuse_connect(owner: object) -> None:
    """`owner` is a session or a frame, or None if a session is yet to be started."""
    asked = "SPARK_REMOTE" in os.environ or os.environ.get("SPARK_API_MODE", "").lower() == "connect"
    if asked if owner is None else ".connect." in type(owner).__module__:
        raise InputError("Spark Connect has no RDDs, which the detector needs. Use a classic Spark session.")


def running_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except RuntimeError:
        return None


def start_local(master: str) -> SparkSession:
    check_java()
    builder = SparkSession.builder.master(master).appName("shilling-guard").config(map=_LOCAL)
    # Workers would otherwise run whichever python3 is on the path, which may lack this package.
    with _environment(SPARK_LOCAL_IP=LOOPBACK, PYSPARK_PYTHON=sys.executable), without_pandas_notice():
        return builder.getOrCreate()


def check_java() -> None:
    """Spark's own complaint is only that a gateway exited."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        cause = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is no java on the path"
    else:
        try:
            run = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
        except OSError:
            run = None
        version = re.search(r'version "(?:1\.)?(\d+)', run.stderr + run.stdout) if run else None
        if version and int(version[1]) >= _LEAST_JAVA:
            return
        cause = f"{java} is Java {version[1]}" if version else f"{java} does not start"
    raise MissingExtraError(
        f"Spark needs Java {_LEAST_JAVA} or later, but {cause}. Install it (on Debian or Ubuntu: apt install "
        "openjdk-17-jre-headless) or set JAVA_HOME to its folder. The local engine needs no Java."
    )


@contextmanager
def failing_plainly(failure: str, remedy: str) -> Iterator[None]:
    """Turn Spark's pages of trace into one line."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        text = str(error).strip()
        causes = re.findall(r"InputError: (.+)", text) or re.findall(r"(?:Exception|Error): (.+)", text)
        cause = causes[-1] if causes else text.partition("\n")[0]
        raise InputError(f"{failure}: {cause[:400].rstrip('. ')}. {remedy}") from error


@contextmanager
def without_pandas_notice() -> Iterator[None]:
    """PySpark warns of pandas 3 at each use of Arrow, though only Arrow tables cross over here."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas", FutureWarning)
        yield


@contextmanager
def _environment(**defaults: str) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
