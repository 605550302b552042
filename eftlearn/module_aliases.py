"""The short names of some modules, such as `eftlearn.zw` for `eftlearn.problems.zw`.

Programs, configs and model files use them. Both names give the same module object.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

PACKAGE_OF = {
    "drell_yan": "problems",
    "synthetic": "problems",
    "zw": "problems",
    "config": "common",
    "expressions": "common",
    "polynomial": "common",
    "progress": "common",
    "storage": "common",
    "streaming": "common",
    "targets": "common",
}


def full_name(name: str) -> str:
    """The dotted name with the package that a short name leaves out.

    >>> full_name("eftlearn.zw.generate")
    'eftlearn.problems.zw.generate'
    """
    top, _, rest = name.partition(".")
    module = rest.partition(".")[0]
    if top == "eftlearn" and module in PACKAGE_OF:
        return f"eftlearn.{PACKAGE_OF[module]}.{rest}"
    return name


def short_name(name: str) -> str:
    """The inverse of `full_name`: the name that files store, so that it does not depend on the layout."""
    parts = name.split(".")
    without_package = ".".join([parts[0], *parts[2:]])
    return without_package if full_name(without_package) == name else name


class _AliasImporter(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if full_name(name) == name or find_spec(full_name(name)) is None:
            return None
        return ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        # The import statement returns whatever stands in `sys.modules` when the module has run.
        sys.modules[module.__name__] = import_module(full_name(module.__name__))


def install_aliases() -> None:
    """Make the short names importable."""
    sys.meta_path.insert(0, _AliasImporter())
