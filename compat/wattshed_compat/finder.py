"""Answer an import of an old path that nothing on ``sys.path`` provides."""

import sys
from importlib.machinery import ModuleSpec

from wattshed_compat.old_modules import TABLE_BY_OLD_MODULE


class OldPathFinder:
    """The import finder, on ``sys.meta_path``, for the module paths of release 0.1.0."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in TABLE_BY_OLD_MODULE or _is_inside_users_package(name):
            return None
        from wattshed_compat.loader import OldPathLoader  # Loaded only when an old path is used.

        return ModuleSpec(name, OldPathLoader(), is_package=True)


def _is_inside_users_package(name: str) -> bool:
    """Whether the name is inside the user's own ``models`` or ``stream`` package, which we leave alone."""
    top_name = name.partition(".")[0]
    if top_name == "wattshed":
        return False
    return getattr(sys.modules.get(top_name), "__file__", None) is not None
