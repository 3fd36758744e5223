"""A short form of the benchmark that judges the record by the bytes on a stimulator's port."""

import sys
from collections import Counter

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's signals and terminals")


@pytest.mark.slow
def test_a_device_that_runs_on_is_never_understated_and_the_files_agree(tmp_path):
    from benchmarks.fault_record import RIGS, trial

    faults = ["port takes nothing", "unplugged", "stim frozen for good", "unplugged for good, SIGKILL stim"]
    counts = sum(trial(tmp_path / "run", RIGS["vienna"], faults).values(), Counter())
    assert counts["trains"] >= counts["injections"] >= 3
    assert (counts["understated"], counts["unflagged"], counts["disagreeing"]) == (0, 0, 0)
