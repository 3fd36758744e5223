"""Where the public recordings are. docs/benchmarks.md lists them."""

import os
from pathlib import Path

DATA = Path(os.environ.get("PULSEGATE_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
