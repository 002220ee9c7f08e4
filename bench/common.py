"""What the benchmarks share: timing, building the C++ peers, and reporting against targets."""

import argparse
import contextlib
import ctypes
import importlib
import math
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
BUILD = HERE.parent / "build" / "bench"
CHART_FIGURES = BUILD / "real.json"
TARGET_MISSED = 3  # An exit status that neither an exception nor a wrong argument gives.


def best_time(run, seconds=1.0, least=2, most=200):
    """The shortest of several runs, and the last result. Noise only ever adds time."""
    times = []
    while len(times) < most and (len(times) < least or sum(times) < seconds):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
        if times[-1] > 5 * seconds:
            break
    return min(times), result


def geometric_mean(values):
    values = list(values)
    return statistics.geometric_mean(values) if values else math.nan


def chosen_parts(
    parser: argparse.ArgumentParser, names: list[str], parts: dict[str, Callable]
) -> list[Callable]:
    """The parts that the command line names, or else all."""
    if unknown := [name for name in names if name not in parts]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(parts)}")
    return [parts[name] for name in names or parts]


@contextlib.contextmanager
def skipping_if_not_installed() -> Iterator[None]:
    """Around the imports that a whole script depends on. If one is missing, the script ends."""
    try:
        yield
    except ModuleNotFoundError as error:
        print(f"skipped: {error.name} is not installed")
        sys.exit(0)


def mpi_launcher() -> str:
    """The mpiexec beside Python, or else on the PATH. Without MPI, the script ends as skipped."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    with skipping_if_not_installed():
        importlib.import_module("mpi4py")
        if (launcher := shutil.which("mpiexec", path=folders)) is None:
            raise ModuleNotFoundError(name="mpiexec")
    return launcher


def build_peer(name, *flags):
    """Compiles peers/<name>.cpp for this processor. None if its library is not installed."""
    source, program = HERE / "peers" / f"{name}.cpp", BUILD / name
    BUILD.mkdir(parents=True, exist_ok=True)
    inputs = [source]
    if "<thalweg/" in source.read_text():
        inputs += (HERE.parent / "cpp" / "include").rglob("*.*")
    if not program.exists() or program.stat().st_mtime < max(f.stat().st_mtime for f in inputs):
        eigen = os.environ.get("EIGEN_INCLUDE_DIR", "/usr/include/eigen3")
        command = [os.environ.get("CXX", "c++"), "-std=c++17", "-O3", "-march=native", "-DNDEBUG"]
        command += ["-fopenmp", "-isystem", eigen, f"-I{HERE.parent / 'cpp' / 'include'}"]
        done = subprocess.run([*command, source, "-o", program, *flags], capture_output=True)
        if done.returncode != 0:
            reason = next((s for s in done.stderr.decode().splitlines() if "error" in s), "")
            print(f"skipped: {name} did not build ({reason})")
            return None
    return program


def output_of(*command, **environment):
    return subprocess.run(
        [str(word) for word in command],
        env=os.environ | {key: str(value) for key, value in environment.items()},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def _status_bytes(field):
    line = next(
        s for s in Path("/proc/self/status").read_text().splitlines() if s.startswith(field)
    )
    return 1024 * int(line.split()[1])


def peak_during(function, arguments, options):
    ctypes.CDLL(None).malloc_trim(0)  # Freed memory that is still resident would hide the rise.
    Path("/proc/self/clear_refs").write_text("5")
    before = _status_bytes("VmRSS")
    function(*arguments, **options)
    return _status_bytes("VmHWM") - before


def extra_peak_memory(function, *arguments, **options):
    """How far the resident memory of a fresh process rises during a call, in bytes. Needs glibc."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(peak_during, (function, arguments, options))


class Targets:
    """Prints each figure beside its target, and exits with TARGET_MISSED if any is missed.

    The targets are set for the usual size of the problems. At another, only the figures are shown.
    """

    def __init__(self, is_usual_size=True):
        self.is_usual_size = is_usual_size
        self.prefix = ""  # For the names of the measures that follow.
        self._rows = []

    def at_least(self, measure, value, target):
        self._rows.append((self.prefix + measure, value, f">= {target:g}", value >= target))

    def at_most(self, measure, value, target):
        self._rows.append((self.prefix + measure, value, f"<= {target:g}", value <= target))

    def finish(self):
        print()
        for measure, value, target, is_met in self._rows:
            verdict = "skipped" if math.isnan(value) else "met" if is_met else "MISSED"
            judged = f"  {target:<8} {verdict}" if self.is_usual_size else ""
            print(f"{measure:<72}{value:9.3g}{judged}")
        is_missed = any(not is_met and not math.isnan(value) for _, value, _, is_met in self._rows)
        sys.exit(TARGET_MISSED if is_missed and self.is_usual_size else 0)


def run_parts(description: str, *functions: Callable[[Targets], None]) -> None:
    """The whole command line of a script whose only arguments are the names of its parts."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    targets = Targets()
    for part in chosen_parts(parser, parser.parse_args().parts, parts):
        part(targets)
    targets.finish()
