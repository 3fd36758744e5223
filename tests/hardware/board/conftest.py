import pytest

from benchmarks.board_rig import Rig


@pytest.fixture
def rig():
    with Rig(drift=100e-6) as rig:
        yield rig
    assert rig.lines("violation") == []
