import math

import pytest


@pytest.fixture(autouse=True)
def _answers_are_never_kept(monkeypatch):
    """The API keeps an answer that happened to be slow, so a test could be handed a stale one."""
    monkeypatch.setattr("wattshed_stream.api.service._MIN_CACHED_CPU_S", math.inf)
