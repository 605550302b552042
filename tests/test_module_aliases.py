import importlib

import pytest

from eftlearn.common.targets import name_of
from eftlearn.module_aliases import PACKAGE_OF


@pytest.mark.parametrize("name", [*PACKAGE_OF, "zw.reconstruction"])
def test_a_short_name_gives_the_same_module(name):
    package = PACKAGE_OF[name.partition(".")[0]]
    assert importlib.import_module(f"eftlearn.{name}") is importlib.import_module(f"eftlearn.{package}.{name}")


def test_a_missing_module_below_a_short_name_is_reported_under_that_name():
    with pytest.raises(ModuleNotFoundError, match=r"'eftlearn\.zw\.missing'"):
        importlib.import_module("eftlearn.zw.missing")


def test_files_store_the_short_name_of_a_function():
    from eftlearn.problems.zw.reconstruction import trilepton

    assert name_of(trilepton) == "eftlearn.zw.reconstruction.trilepton"
