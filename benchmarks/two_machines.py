"""Two machines on one: network namespaces joined by a cable, with a real sshd and clocks 5000 s apart. Needs root."""

import ctypes
import os
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks.running import COMMAND, LiveRun, sets, wait_until

MAIN, RIG = "10.77.0.1", "10.77.0.2"
CLOCK_GAP = 5000
SSHD = shutil.which("sshd", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
SHIFTED = ("unshare", "--time", "--monotonic", str(CLOCK_GAP), "--fork")


def why_not() -> str | None:
    if sys.platform != "linux" or os.geteuid():
        return "needs root on Linux, to make network namespaces"
    if not (SSHD and all(map(shutil.which, ("ssh", "ssh-keygen", "ip", "unshare")))):
        return "needs openssh-server, openssh-client, iproute2 and util-linux"
    if subprocess.run([*SHIFTED, "--net", "true"], capture_output=True, check=False).returncode:
        return "needs the right to make network and time namespaces"
    return None


def _run(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Sockets that this thread makes meanwhile belong to the namespace."""
    setns = ctypes.CDLL(None).setns
    with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", namespace).open() as away:
        if setns(away.fileno(), 0):
            raise OSError(f"can't enter {namespace}")
        try:
            yield
        finally:
            setns(home.fileno(), 0)


class _Run(LiveRun):
    namespace: str

    def ask(self, kind: str, **fields: Any) -> dict[str, Any]:
        with inside(self.namespace):
            return super().ask(kind, **fields)


class Lab:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.main, self.rig = (f"pulsegate-{secrets.token_hex(3)}-{name}" for name in ("main", "rig"))
        for namespace in (self.main, self.rig):
            _run("ip", "netns", "add", namespace)
            stack.callback(self._remove, namespace)
        _run("ip", "-n", self.main, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", self.rig)
        for namespace, address in ((self.main, MAIN), (self.rig, RIG)):
            _run("ip", "-n", namespace, "address", "add", f"{address}/24", "dev", "cable")
            for link in ("lo", "cable"):
                _run("ip", "-n", namespace, "link", "set", link, "up")
        # The rig can't see the lab's own files, so the run has to carry them there.
        self.private = folder / "only-on-main"
        self.private.mkdir()
        self.command = folder / "pulsegate on the rig"
        hide = f"mount -t tmpfs none {shlex.quote(str(self.private))}"
        program = f'{hide} && PULSEGATE_STATE={shlex.quote(str(folder / "rig"))} exec {shlex.join(COMMAND)} "$@"'
        self.command.write_text(f'#!/bin/sh\nexec unshare --mount sh -c {shlex.quote(program)} sh "$@"\n')
        self.command.chmod(0o700)
        self._start_sshd()

    def _start_sshd(self) -> None:
        folder = self.folder
        for key in ("host_key", "user_key"):
            _run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key)
        (folder / "known_hosts").write_text(f"{RIG} {(folder / 'host_key.pub').read_text()}")
        (folder / "ssh_config").write_text(f"IdentityFile {folder}/user_key\nUserKnownHostsFile {folder}/known_hosts\n")
        (folder / "sshd_config").write_text(
            f"ListenAddress {RIG}\nHostKey {folder}/host_key\nAuthorizedKeysFile {folder}/user_key.pub\n"
            "PidFile none\nStrictModes no\nUseDNS no\nUsePAM yes\nPasswordAuthentication no\n"
            "KbdInteractiveAuthentication no\n"
        )
        Path("/run/sshd").mkdir(exist_ok=True)
        self.on_rig(SSHD, "-D", "-e", "-f", folder / "sshd_config", stderr=subprocess.DEVNULL)

        def listening() -> bool:
            with suppress(OSError), inside(self.main), socket.create_connection((RIG, 22), 1):
                return True
            return False

        wait_until(listening, "sshd")

    def on_rig(self, *command: object, **options: Any) -> subprocess.Popen:
        process = subprocess.Popen(["ip", "netns", "exec", self.rig, *SHIFTED, *map(str, command)], **options)
        self._stack.enter_context(process)
        self._stack.callback(self._kill_all, self.rig)
        return process

    def start(self, graph: object, folder: Path, *arguments: object, ssh: bool = True) -> LiveRun:
        reach = [f"hosts.rig.ssh=root@{RIG}", f"hosts.rig.command={self.command}"] if ssh else []
        environment = os.environ | {"PULSEGATE_SSH": f"ssh -F {self.folder / 'ssh_config'}"}
        line = [graph, *sets("network=lab", *reach), *arguments]
        run = _Run(line, folder, prefix=("ip", "netns", "exec", self.main), env=environment)
        run.namespace = self.main
        return self._stack.enter_context(run)

    def cut(self) -> None:
        _run("ip", "-n", self.main, "link", "set", "cable", "down")

    def left_on_rig(self) -> list[str]:
        lines = []
        for process in self._processes(self.rig):
            with suppress(psutil.NoSuchProcess):
                lines.append(" ".join(process.cmdline()))
        return [line for line in lines if "pulsegate" in line and "sshd" not in line]

    def rig_log(self) -> str:
        return "".join(path.read_text() for path in self.folder.glob("rig/*/shares/*/run.log"))

    def _processes(self, namespace: str) -> Iterable[psutil.Process]:
        for pid in _run("ip", "netns", "pids", namespace).split():
            with suppress(psutil.NoSuchProcess):
                yield psutil.Process(int(pid))

    def _kill_all(self, namespace: str) -> None:
        for process in self._processes(namespace):  # the namespace is ours, and so is all in it
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def _remove(self, namespace: str) -> None:
        self._kill_all(namespace)
        _run("ip", "netns", "delete", namespace)


@contextmanager
def lab(folder: Path) -> Iterator[Lab]:
    with ExitStack() as stack:
        yield Lab(folder, stack)
