"""What a run shows while it works."""

from pipeline.graph import progress


def test_the_time_left_follows_the_clock(monkeypatch):
    shown, clock = progress.Progress(1), iter([100.0, 110.0])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock, 110.0))
    assert shown._time_left(1, 21) is None
    assert shown._time_left(3, 19) == 95  # two seconds of work took ten


def test_a_line_says_whether_the_run_waits_starts_or_works(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    shown = progress.Progress(instances=2)
    for diagnosed, workers in [(0, 0), (0, 1), (1, 1)]:
        shown.update([], diagnosed, workers)
    idle, starting, running = capsys.readouterr().err.splitlines()
    assert "no CPUs" in idle
    assert "compiles" in starting
    assert "1 of 2 models" in running
