"""Placeholder modules for the import paths of release 0.1.0, which warn when they are used."""

import warnings
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

from wattshed_compat.old_modules import TABLE_BY_OLD_MODULE


class DeprecatedModule(ModuleType):
    """A module that looks each name up in its table in ``wattshed_compat.released``."""

    def __getattr__(self, name: str) -> object:
        table = self._table()
        if name == "__all__":
            return list(table.NEW_NAMES)
        if name not in table.NEW_NAMES:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        new_name = table.NEW_NAMES[name]
        message = f"{self.__name__}.{name} is deprecated: use {new_name}"
        warnings.warn(message, DeprecationWarning, stacklevel=2)
        if name in vars(table):
            return vars(table)[name]
        new_module, _, attribute = new_name.rpartition(".")
        return getattr(import_module(new_module), attribute)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the module ``planner.solve`` must not hide the function ``planner.solve``.
        hides_a_name = isinstance(value, DeprecatedModule) and name in self._table().NEW_NAMES
        if not hides_a_name:
            super().__setattr__(name, value)

    def _table(self) -> ModuleType:
        return import_module(TABLE_BY_OLD_MODULE[self.__name__])


class OldPathLoader(Loader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return DeprecatedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run, because each name is looked up when it is used."""
