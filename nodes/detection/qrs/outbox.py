"""The beats that the kernel hands over. An unclear one waits until a clear one shows that the heart is still there."""

from pulsegate.nodes.detection.qrs.state import HELD, State, compiled

CLEAREST = 25.0  # times the background: a lead whose beats stand higher is no better for it


@compiled
def post(state: State, time: float, now: float, late: bool, interval: float, unclear: bool) -> None:
    if unclear and state.held < HELD:
        state.waiting[state.held, 0], state.waiting[state.held, 1] = time, interval
        state.held += 1
        return
    for row in range(state.held):
        _write(state, state.waiting[row, 0], now, True, state.waiting[row, 1])
    state.held = 0
    _write(state, time, now, late, interval)


@compiled
def _write(state: State, time: float, now: float, late: bool, interval: float) -> None:
    row = state.sent
    state.outbox[row, 0], state.outbox[row, 1], state.outbox[row, 2], state.outbox[row, 3] = time, now, late, interval
    state.outbox[row, 4] = max(state.trust, 0.0) * min(state.level / (state.background + 1e-300), CLEAREST)
    state.outbox[row, 5] = state.lessons
    state.sent += 1
