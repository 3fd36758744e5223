import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from benchmarks.board_rig import Rig
from pulsegate.hardware.board import build
from pulsegate.hardware.board.virtual import VirtualBoard

# GCC takes UBSan's own code for narrowing conversions.
SANITIZERS = (
    "-O1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
    "-Wno-conversion",
    "-Wno-sign-conversion",
    "-lm",
)


@pytest.fixture(scope="session")
def sanitizing_compiler(tmp_path_factory):
    """zig has no runtime for ASan, so this is the system's compiler."""
    compiler, folder = shutil.which(os.environ.get("CC", "cc")), tmp_path_factory.mktemp("probe")
    (folder / "probe.c").write_text("int main(void) { return 0; }\n")
    for command in ([compiler, "probe.c", *SANITIZERS], ["./a.out"]):
        if not compiler or subprocess.run(command, cwd=folder, capture_output=True).returncode:
            pytest.skip("needs a C compiler with ASan and UBSan (Debian: gcc, libc6-dev)")
    return compiler


@pytest.fixture(scope="session", params=["zig", "sanitized"])
def compile_c(request):
    if request.param == "zig":
        return lambda name, files: build.compile_program(name, files, ("-O2", "-lm"))
    compiler = request.getfixturevalue("sanitizing_compiler")
    return lambda name, files: build.compile_program(f"{name}-sanitized", files, SANITIZERS, [compiler])


@pytest.fixture(scope="session")
def program(compile_c):
    return compile_c("virtual-board", build.sources("host"))


@pytest.fixture
def new_rig(program):
    """Every test that uses one also shows that no chip was misused, and that no sanitizer spoke."""
    rigs = []
    with ExitStack() as stack:

        def new(**knobs):
            rigs.append(stack.enter_context(Rig(knobs, board=VirtualBoard(program=program))))
            return rigs[-1]

        yield new
    for rig in rigs:
        assert rig.lines("violation") == []
        assert rig.link.board.process.returncode == 0


@pytest.fixture
def rig(new_rig):
    return new_rig()
