import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path

import thalweg as tw
from matrices import run_python


def test_the_demo_runs():
    done = subprocess.run([sys.executable, "-m", "thalweg"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("converged") == 2
    assert tw.build_info()["simd"] in done.stdout


def test_headers_cmake_files_and_types_are_installed():
    assert (Path(tw.get_include()) / "thalweg" / "thalweg.hpp").is_file()
    assert (Path(tw.get_cmake_dir()) / "thalwegConfig.cmake").is_file()
    assert {"py.typed", "_core.pyi"} <= {path.name for path in Path(tw.__file__).parent.iterdir()}


def test_the_package_the_headers_and_cmake_have_one_version():
    header = (Path(tw.get_include()) / "thalweg" / "version.hpp").read_text()
    numbers = re.findall(r"^#define THALWEG_VERSION_\w+ (\d+)$", header, re.M)
    assert tw.__version__ == ".".join(numbers) == importlib.metadata.version("thalweg")
    cmake = (Path(tw.get_cmake_dir()) / "thalwegConfigVersion.cmake").read_text()
    assert f'set(PACKAGE_VERSION "{tw.__version__}")' in cmake
    assert f"## {tw.__version__}\n" in (Path(__file__).parents[2] / "CHANGELOG.md").read_text()


def test_each_library_that_a_wheel_bundles_is_in_its_notices():
    files = importlib.metadata.files("thalweg")
    notice = next(file for file in files if file.name == "NOTICE").read_text()
    bundled = {
        re.split("[-.]", file.name)[0] for file in files if file.parent.name.endswith("libs")
    }
    for name in {"Eigen", "pybind11", *bundled}:
        assert re.search(f"^{re.escape(name)}\\b", notice, re.M), name


def test_importing_loads_no_optional_package():
    script = "import sys, thalweg; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "matplotlib", "tqdm", "mpi4py", "pandas"} & set(loaded)


def test_the_environment_sets_the_threads():
    assert tw.build_info()["threaded"]
    assert run_python("print(tw.build_info()['threads'])", OMP_NUM_THREADS="1") == "1"
