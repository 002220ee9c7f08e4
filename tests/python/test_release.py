"""What a release offered still works: its names, arguments, flags and pickles."""

import dataclasses
import importlib.util
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import thalweg as tw
from released import MODULES, POINT, RELEASES, command_line, contents, interface

VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def objects(release):
    return pickle.loads((release / "objects.pickle").read_bytes())


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def accepts_the_same_calls(old, new):
    """Whether the old parameters keep their order, kinds and defaults, and others are optional."""
    positional = [p for p in old if p.startswith("POSITIONAL")]
    return (
        new[: len(positional)] == positional
        and [p for p in new if p in old] == old
        and all("=" in p or p.startswith(VARIADIC) for p in new if p not in old)
    )


def restricted_to(old, new):
    """`new` without the fields that were added after `old` was recorded."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: restricted_to(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(restricted_to, old, new))
    return new


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=1"], True),
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY c=0", "KEYWORD_ONLY b=1"], True),
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=2"], False),
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=1", "KEYWORD_ONLY c"], False),
        (["POSITIONAL_OR_KEYWORD c=0", "POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=1"], False),
        (["KEYWORD_ONLY a", "KEYWORD_ONLY b=1"], False),
    ],
)
def test_only_optional_parameters_may_be_added(new, is_compatible):
    old = ["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=1"]
    assert accepts_the_same_calls(old, new) == is_compatible


def interface_in_a_new_process(module):
    """Importing mpi4py starts MPI, which would disturb the tests that fork."""
    script = f"import json, released; print(json.dumps(released.interface({module!r})))"
    script = f"import sys; sys.path.append({str(RELEASES.parent)!r}); {script}"
    return json.loads(subprocess.check_output([sys.executable, "-c", script]))


@pytest.mark.parametrize("module", MODULES)
def test_names_and_parameters(release, module):
    if module != "thalweg.mpi":
        new = interface(module)
    elif importlib.util.find_spec("mpi4py"):
        new = interface_in_a_new_process(module)
    else:
        pytest.skip("mpi4py is not installed")
    for name, old in recorded(release, module).items():
        assert name in new
        assert old is None or accepts_the_same_calls(old, new[name]), (name, old, new[name])


def test_attributes_that_no_class_lists():
    assert isinstance(tw.__version__, str)
    assert tw.compat.cg
    assert tw.plot.path
    M = tw.Preconditioner(np.eye(2), "jacobi")
    assert (M.shape, M.dtype) == ((2, 2), np.float64)
    never_called = tw.Compiled(4096, POINT)
    assert never_called.address == 4096
    assert never_called.data is POINT
    assert {"version", "compiler", "eigen", "simd", "threads"} <= tw.build_info().keys()


def test_command_line(release):
    new = command_line()
    for flag, choices in recorded(release, "command").items():
        assert set(choices) <= set(new[flag])


def test_pickles_keep_their_values(release, objects):
    for name, old in recorded(release, "objects").items():
        # This reads every field of today's classes, those newer than the pickle included.
        assert restricted_to(old, contents(objects[name])) == old, name
        assert repr(objects[name])


def test_loaded_objects_can_be_pickled_again(objects):
    assert contents(list(pickle.loads(pickle.dumps(objects)).values())) == contents(
        list(objects.values())
    )


def test_loaded_objects_are_of_the_public_classes(objects):
    assert isinstance(objects["solve"], tw.SolveResult)
    assert objects["solve"].status is tw.Status.CONVERGED
    assert objects["methods"][0] == tw.LBFGS(7)
    bowl = objects["quadratics"][0]
    for method in objects["methods"]:
        assert tw.minimize(bowl, POINT, method=method, maxiter=5).fun < bowl(POINT)
    for rule in objects["step rules"]:
        result = tw.minimize(bowl, POINT, method="steepest-descent", line_search=rule, maxiter=5)
        assert result.fun < bowl(POINT)
    for preconditioner in objects["preconditioners"]:
        assert tw.solve(np.diag([1.0, 2, 3]), POINT, preconditioner=preconditioner).success


def test_loaded_solvers_take_a_new_matrix():
    objects = pickle.loads((RELEASES / "227a4c5" / "objects.pickle").read_bytes())
    for solver in objects["solvers"][:2]:
        solver.update(np.diag(np.float32([2, 4, 8])))
        assert solver.solve(POINT).x == pytest.approx(POINT / [2, 4, 8])
    jacobi = objects["preconditioners on their own"][0]
    jacobi.update(2 * sp.eye(3, format="csr"))
    assert jacobi(POINT) == pytest.approx(POINT / 2)


def test_loaded_factors_take_a_new_matrix():
    for factor in pickle.loads((RELEASES / "0.2.0" / "objects.pickle").read_bytes())["factors"]:
        factor.update(np.diag([2.0, 4, 8]), shift=0)
        assert factor.solve(POINT) == pytest.approx(POINT / [2, 4, 8])


def test_pickles_load_before_thalweg_is_imported(release):
    script = "import pickle, sys; assert pickle.load(sys.stdin.buffer)['solve'].success"
    data = (release / "objects.pickle").read_bytes()
    subprocess.run([sys.executable, "-c", script], input=data, check=True)


def test_a_field_that_a_pickle_lacks_reads_as_its_default(objects):
    """Loading does not call __init__, so a default must be a class attribute, not a factory."""
    values = [v for item in objects.values() for v in (item if type(item) is list else [item])]
    for value in values:
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            for field in dataclasses.fields(value):
                assert field.default_factory is dataclasses.MISSING
                if field.default is not dataclasses.MISSING:
                    vars(value).pop(field.name, None)
                    assert getattr(value, field.name) == field.default
            assert repr(pickle.loads(pickle.dumps(value)))
