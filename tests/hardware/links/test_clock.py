import numpy as np
import pytest

from pulsegate.hardware.links.clock import ClockFit, RunOrigin


def exchange(fit, host_of, seconds, least=0.0, jitter=0.02, both_ways=True, start=0.0):
    dice = np.random.default_rng(0)
    for device_time in np.arange(start, start + seconds, 0.04):
        fit.arrived(device_time, host_of(device_time) + least + dice.uniform(0, jitter))
        if both_ways:
            fit.departed(host_of(device_time) - least - dice.uniform(0, jitter), device_time)
        yield device_time, fit.to_host(device_time) - host_of(device_time)


@pytest.mark.parametrize("drift", [-400e-6, 0, 100e-6])
@pytest.mark.parametrize("least", [0, 0.015])
def test_offset_and_drift_are_found_through_jitter_and_a_fixed_delay(drift, least):
    fit = ClockFit()
    times, errors = np.array(list(exchange(fit, lambda t: 1e5 + t / (1 + drift), 150, least))).T
    assert np.abs(errors[times > (4 if abs(drift) <= 100e-6 else 20)]).max() < 1e-3
    assert np.abs(errors[times > 60]).max() < 1e-4
    assert fit.drift == pytest.approx(drift, abs=2e-6)
    assert fit.uncertainty == pytest.approx(least, abs=1e-4)
    assert fit.to_device(fit.to_host(200.0)) == pytest.approx(200.0, abs=1e-9)


def test_with_arrivals_alone_it_is_late_by_the_least_delay():
    fit = ClockFit()
    *_, (_, error) = exchange(fit, lambda t: t * (1 + 80e-6), 60, least=0.01, both_ways=False, start=8e8)
    assert error == pytest.approx(0.01, abs=3e-4)


def test_it_follows_a_crystal_that_warms_up():
    warming = exchange(ClockFit(), lambda t: t + 10e-6 * t * t / 1200, 600)  # 10 ppm in ten minutes
    assert max(abs(error) for time, error in warming if time > 60) < 2e-4


@pytest.mark.parametrize("jump", [-20.0, 0.05])
def test_it_starts_afresh_when_a_clock_jumps(jump):
    fit = ClockFit()
    after = [error for time, error in exchange(fit, lambda t: t + jump * (t > 30.2), 40) if time > 34]
    assert np.abs(after).max() < 1e-3


def test_one_exchange_implies_no_drift():
    fit = ClockFit()
    fit.departed(10.0, 0.1)
    fit.arrived(0.13, 10.0301)
    assert abs(fit.drift) < 5e-6


def test_the_origin_is_that_of_the_promptest_call():
    origin = RunOrigin()
    for now, lateness in enumerate([0.03, 0.00001, 0.2, 0.004]):
        origin.see(now / 10, 500 + now / 10 + lateness)
    assert origin.origin == pytest.approx(500, abs=2e-5)
