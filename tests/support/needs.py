"""Skip a test that lacks a server or a browser, except in CI, where that is a failure."""

import os
import shutil

import pytest


def unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def need_program(name, how_to_get_it):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    return path or unavailable(f"needs {name}: {how_to_get_it}")
