import pytest
from hypothesis import settings

from benchmarks.data import DATA

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data():
    """The folder of public recordings."""
    if not DATA.is_dir():
        pytest.skip(f"needs the public recordings in {DATA} (or set PULSEGATE_DATA)")
    return DATA


@pytest.fixture(scope="session")
def toy_ecg():
    """Five minutes of real ECG that needs no download, and its rate."""
    import sleepecg

    ecg, rate = sleepecg.get_toy_ecg()
    return ecg, float(rate)
