"""A signal stops a process wherever it lands."""

import gc
import signal
import subprocess
import sys

import pytest

from gwtopo.common.stopping import no_stop_lost, on_sigterm


def signal_in_a_collection(sent):
    def callback(*_):
        gc.callbacks.remove(callback)
        signal.raise_signal(sent)

    gc.callbacks.append(callback)
    gc.collect(0)


def signal_in_a_destructor(sent):
    class Doomed:
        def __del__(self):
            signal.raise_signal(sent)

    Doomed()


@pytest.mark.parametrize("send", [signal_in_a_collection, signal_in_a_destructor])
def test_a_signal_that_lands_in_a_callback_still_unwinds(send, capfd):
    steps = []

    def work():
        try:
            send(signal.SIGTERM)
            steps.append("went on")
        finally:
            signal.raise_signal(signal.SIGTERM)
            steps.append("cleaned up")

    before = signal.getsignal(signal.SIGTERM), sys.unraisablehook
    with pytest.raises(SystemExit, match="stopped"), on_sigterm(lambda: sys.exit("stopped")):
        work()
    assert steps == ["cleaned up"]
    assert capfd.readouterr() == ("", "")
    assert (signal.getsignal(signal.SIGTERM), sys.unraisablehook) == before


def test_ctrl_c_is_kept_too_and_other_faults_are_reported_as_ever(monkeypatch):
    class Faulty:
        def __init__(self, fault):
            self.fault = fault

        def __del__(self):
            raise self.fault

    def work(fault):
        Faulty(fault)

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", lambda lost: reported.append(lost.exc_type))
    with no_stop_lost():
        work(ValueError)
        with pytest.raises(KeyboardInterrupt):
            work(KeyboardInterrupt)
    assert reported == [ValueError]


def test_a_child_that_starts_while_this_process_unwinds_can_be_stopped():
    code = "import signal; signal.raise_signal(signal.SIGTERM)"
    with on_sigterm(lambda: None):
        signal.raise_signal(signal.SIGTERM)
        assert subprocess.run([sys.executable, "-c", code], check=False).returncode == -15
