"""Every Python name of release 0.1.0 imports from its old path, with its arguments and methods."""

import json
import pkgutil
import re
import warnings
from importlib import import_module
from pathlib import Path

import pytest

from tests.compat.signatures import call_breaks, describe
from wattshed_compat.old_modules import TABLE_BY_OLD_MODULE

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/interface-0.1.0.json").read_text())["names"]
MOVED = [name for name in RELEASED if name.rpartition(".")[0] != "wattshed"]


def old_import(dotted_name):
    module, _, name = dotted_name.rpartition(".")
    return getattr(import_module(module), name)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_keeps_its_arguments_and_members(name):
    present = describe(old_import(name))
    for member, parameters in RELEASED[name].items():
        assert member in present
        if parameters is not None:
            assert call_breaks(parameters, present[member]) == [], member


@pytest.mark.parametrize("name", MOVED)
def test_a_moved_name_warns_and_gives_its_new_one(name):
    with pytest.warns(DeprecationWarning, match=re.escape(f"{name} is deprecated: use ")) as caught:
        old_import(name)
    warning = caught[-1]
    assert warning.filename == __file__
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        assert pkgutil.resolve_name(str(warning.message).split()[-1]) is not None


@pytest.mark.parametrize("table", sorted(set(TABLE_BY_OLD_MODULE.values())))
def test_every_new_name_in_a_table_exists(table):
    for new_name in import_module(table).NEW_NAMES.values():
        assert pkgutil.resolve_name(new_name) is not None


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_module_does_not_hide_the_function_of_the_same_name():
    from_module = old_import("models.hems.planner.solve.solve")
    assert old_import("models.hems.planner.solve") is from_module


@pytest.mark.parametrize(
    ("present", "breaks"),
    [
        ("site step_s= *zone= *added=", []),
        ("site step_s= zone=", []),
        ("site_id step_s= *zone=", ["site is gone", "site_id is new and required"]),
        ("site step_s *zone=", ["step_s is no longer optional"]),
        ("site *step_s= *zone=", ["step_s has moved"]),
    ],
)
def test_the_check_notices_a_broken_call(present, breaks):
    assert call_breaks("site step_s= *zone=", present) == breaks
