"""The virtual board as it runs where there is no pseudo-terminal."""

from contextlib import closing

from pulsegate.hardware.board.connection import Connection, Lost
from pulsegate.hardware.board.virtual import PacedLink
from tests.running import wait_until


def test_the_board_answers_keeps_time_and_is_missed_when_it_ends():
    link, news = PacedLink(), []
    with closing(Connection(link)) as board:
        board.subscribers.append(news.append)
        board.open()
        assert abs(board.clock.to_device(link.now()) - (link.now() - link._began)) < 0.1
        link._board.process.kill()
        assert wait_until(lambda: [item for item in news if isinstance(item, Lost)])
