"""What an operator may ask of a live run, from a command or from the console. Runs on the supervisor's thread."""

import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.load import change_settings
from pulsegate.pipeline.live.process import Message

if TYPE_CHECKING:
    from pulsegate.pipeline.live.supervisor import LiveRun

log = logging.getLogger("pulsegate.run")


def answer(run: "LiveRun", request: Message) -> Message:
    """The reply, which holds just "error" if the request is refused."""
    try:
        return _answer(run, request)
    except UserError as error:
        return {"error": str(error)}


def _answer(run: "LiveRun", request: Message) -> Message:
    status = run.status
    match request:
        case {"kind": "status"}:
            return asdict(status)
        case {"kind": "graph"}:
            return run.crew.graph.resolved()
        case {"kind": "act", "action": "stop" | "disarm" as action}:  # never refused
            return {"nodes": run.act(action, request.get("node"))}
        case {"kind": "finish"}:
            status.open_report = bool(request.get("open_report"))
            run.end("finished by the operator")
            return {}
        case _ if status.state != "running":
            raise UserError(f"the run is {status.state}, and takes only `status` and `stop`")
        case {"kind": "act", "action": str(action)}:
            return {"nodes": run.act(action, request.get("node"))}
        case {"kind": "set", "assignments": list(assignments)}:
            return {"nodes": _change(run, assignments)}
        case {"kind": "note", "text": str(text)}:
            run.note("note", text=text)
            return {}
        case {"kind": "identify", "subject": str(subject), "experiment": str(experiment)}:
            status.subject, status.experiment = subject, experiment
            run.note("identify", subject=subject, experiment=experiment)
            return {}
    raise UserError(f"the run does not understand this '{request.get('kind')}' request")


def _change(run: "LiveRun", assignments: list[Any]) -> list[str]:
    crew = run.crew
    crew.graph, changed = change_settings(crew.graph, [str(assignment) for assignment in assignments])
    for name in changed:
        values = crew.graph.nodes[name].values
        if name in crew.pulses:
            crew.members[name].send("set", settings=values)
        run.note("set", node=name, assignments=assignments, settings=values)
    log.info("set %s", " ".join(assignments))
    return changed
