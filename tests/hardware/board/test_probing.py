import pytest

from pulsegate import DeviceError
from pulsegate.hardware.board import connection
from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.board.ports import connect
from pulsegate.hardware.links.pty import Pty


def test_a_silent_port_gets_one_frame_since_it_may_be_a_trigger_boxs(monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr(connection, "_RETRY_SECONDS", 0.01)
    with Pty() as pty:
        with pytest.raises(DeviceError, match="nothing on .* answers"):
            connect(pty.path)
        assert len(list(Deframer().feed(pty.read(60)))) == 1
