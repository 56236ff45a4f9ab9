from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def unrendered_charts(monkeypatch):
    """These tests read numbers, and rendering a chart takes longer than the rest of one."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, to, **__: Path(to).touch())
