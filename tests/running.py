"""The `start` fixture gives a LiveRun; the `cli` fixture runs a command in the test's process."""

from benchmarks.running import LiveRun, RunFolder, pulsegate, run_offline, sets, wait_until

__all__ = ["LiveRun", "RunFolder", "pulsegate", "run_offline", "sets", "wait_until"]
