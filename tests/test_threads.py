"""The package's threads."""

import threading

import pytest

from accgossip.threads import start_or_run, start_thread


@pytest.mark.parametrize("start", [start_thread, start_or_run])
def test_work_runs_in_a_named_thread_that_does_not_hold_up_the_exit(start):
    ran_in = []
    thread = start("test", lambda: ran_in.append(threading.current_thread()))
    thread.join(10)
    assert (ran_in, thread.name, thread.daemon) == ([thread], "accgossip test", True)


def test_where_a_thread_is_refused_only_work_that_ends_is_done_at_once(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    done = []
    with pytest.raises(RuntimeError, match="interpreter shutdown"):
        start_thread("test", lambda: done.append("endless"))
    assert start_or_run("test", lambda: done.append("short")) is None
    assert done == ["short"]
