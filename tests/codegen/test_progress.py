import io
import sys

import pytest

from markopula.codegen import progress


@pytest.mark.parametrize(
    ("terminal", "patience", "shown"), [(True, -1, True), (True, 99, False), (False, -1, False)]
)
def test_only_slow_work_on_a_terminal_shows_a_bar(monkeypatch, terminal, patience, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setenv("TERM", "xterm")
    assert list(progress.track(range(3), "Counting")) == [0, 1, 2]
    assert ("Counting" in stream.getvalue()) == shown
