"""What reaches a node, or the run, from somebody without the key."""

import json
import socket
import threading
from contextlib import closing
from dataclasses import replace
from queue import SimpleQueue

import pytest

from pulsegate import Event
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.live.control import ControlServer, ask
from pulsegate.pipeline.live.registry import RunEntry
from pulsegate.pipeline.lsl.inlet import Inlet
from pulsegate.pipeline.lsl.outlet import Outlet
from pulsegate.pipeline.signing import Signer, Verifier, new_key
from pulsegate.pipeline.streams import Stream


def test_only_signed_and_fresh_events_come_out_of_an_inlet():
    key, stream, seen = new_key(), Stream("gate", "gate", "commands", "commands"), SimpleQueue()
    outlet = Outlet(stream, 'it\'s <a> "name"', "test", key)
    inlet = Inlet(stream, outlet.address, Verifier(key, "gate"))
    reader = threading.Thread(target=inlet.receive, args=(float, lambda event, _: seen.put(event.kind), seen.put))
    reader.start()
    raw, forged = outlet._outlet, Event("forged", 1, 1).to_json()
    assert raw.wait_for_consumers(30)
    outlet.push(Event("first", 1, 1), 0)
    for text in (forged, Signer(new_key(), "gate", 5).sign(forged), Signer(key, "gate").sign(forged), b"\xff"):
        raw.push_sample([text])
    outlet.push(Event("second", 1, 1), 0)
    assert [seen.get(timeout=30) for _ in range(6)] == [
        *("first", "it is not signed", "its signature is wrong"),
        *("it is repeated or out of order", "it is not signed", "second"),
    ]
    del outlet, raw
    reader.join(30)
    assert inlet.ended


def test_a_control_request_needs_the_key_and_cannot_be_replayed():
    key, obeyed, rejected = new_key(), [], []
    with closing(ControlServer(key, lambda request: obeyed.append(request["kind"]) or {}, rejected.append)) as server:

        def send(make):
            with socket.create_connection(("127.0.0.1", server.port)) as link, link.makefile("rw") as pipe:
                line = make(json.loads(pipe.readline())["seq"])
                print(line, file=pipe, flush=True)
                return line, json.loads(pipe.readline())

        entry = RunEntry("id", "name", "folder", server.port, key.hex())
        with socket.create_connection(("127.0.0.1", server.port)):  # a silent client holds nobody up
            ask(entry, "stop")
        with pytest.raises(UserError, match="signature is wrong"):
            ask(replace(entry, key=new_key().hex()), "arm")
        overheard, _ = send(lambda number: Signer(key, "control request", number).sign('{"kind": "set"}'))
        assert "error" in send(lambda _: overheard)[1]
        assert "error" in send(lambda _: '{"kind": "arm"}')[1]
    assert (obeyed, len(rejected)) == (["stop", "set"], 3)
