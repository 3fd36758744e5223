"""The commands that act on a live run."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.live.control import RunIsGone, ask, await_end
from pulsegate.pipeline.live.registry import RunEntry, entries


def _chosen(which: str | None) -> list[RunEntry]:
    return [e for e in entries() if which in (None, e.run_id, e.name) or Path(which or "").resolve() == Path(e.folder)]


def _none_live(which: str | None) -> UserError:
    return UserError(f"no live run is called '{which}'" if which else "no run is live. Start one with `pulsegate run`")


def _live(which: str | None) -> dict[RunEntry, dict[str, Any]]:
    found = {}
    for entry in _chosen(which):
        with suppress(RunIsGone):
            found[entry] = ask(entry, "status")
    if not found:
        raise _none_live(which)
    return found


def _the_one(which: str | None) -> RunEntry:
    found = _live(which)
    if len(found) > 1:
        listing = "; ".join(f"{entry.run_id} ({entry.name} in {entry.folder})" for entry in found)
        raise UserError(f"several runs are live: {listing}. Choose one with --run")
    return next(iter(found))


def print_status(which: str | None, as_json: bool) -> None:
    if as_json:
        print(json.dumps(ask(_the_one(which), "status"), indent=2))
        return
    from pulsegate.cli.terminal import make_console, render

    for entry, status in _live(which).items():
        make_console().print(f"run {entry.run_id} in {entry.folder}", render(status), sep="\n")


def change(which: str | None, assignments: list[str]) -> None:
    print(f"Changed {', '.join(ask(_the_one(which), 'set', assignments=assignments)['nodes'])}")


def act(which: str | None, action: str, node: str | None) -> None:
    told = ask(_the_one(which), "act", action=action, node=node)["nodes"]
    if not told:
        raise UserError(
            f"no running node{f' called {node!r}' if node else ''} takes '{action}'. See `pulsegate status`"
        )
    print(f"Sent '{action}' to {', '.join(told)}")


def stop_runs(which: str | None) -> None:
    """Every run is told before any is waited for, and one that does not answer keeps no other from stopping."""
    from concurrent.futures import ThreadPoolExecutor

    def stop(entry: RunEntry) -> bool:
        try:
            ask(entry, "act", action="stop")
        except RunIsGone:
            return False
        await_end(entry)
        print(f"Stopped {entry.name}. The run is in {entry.folder}")
        return True

    chosen = _chosen(which)
    with ThreadPoolExecutor(len(chosen) or 1) as pool:
        stopped = list(pool.map(stop, chosen))
    if not any(stopped):
        raise _none_live(which)
