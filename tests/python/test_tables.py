"""Each method, step rule and preconditioner has a row in C++ and one in Python. They must agree."""

import dataclasses

import pytest

from thalweg import _core
from thalweg._linear import preconditioners
from thalweg._minimize import methods, step_rules


@pytest.mark.parametrize(
    ("python", "cpp"),
    [
        (methods.METHODS.names, _core.method_names),
        (step_rules.STEP_RULES.names, _core.step_rule_names),
        (preconditioners.PRECONDITIONERS.names, _core.preconditioner_fields),
    ],
)
def test_both_languages_list_the_same_names(python, cpp):
    assert sorted(python) == sorted(cpp())


@pytest.mark.parametrize(("name", "fields"), _core.preconditioner_fields().items())
def test_both_languages_give_a_preconditioner_the_same_options(name, fields):
    options = preconditioners.PRECONDITIONERS(name)
    assert sorted(field.name for field in dataclasses.fields(options)) == sorted(fields)
