"""Keep the import paths of release 0.1.0 working, such as ``from models.ev import EvDetector``.

Installing packages named ``models`` and ``stream`` would hide a user's own folders of those names.
So this package adds an import finder that Python asks last, after it has found nothing else.
``wattshed_compat.pth`` imports this module when the interpreter starts, so it must stay light.
"""

import sys

from wattshed_compat.finder import OldPathFinder

sys.meta_path.append(OldPathFinder())
