import shlex
import shutil
import subprocess

import pytest

from benchmarks.running import COMMAND

# A network of its own, whose only way out is a cable to nowhere. Every packet that takes it is counted.
SCRIPT = """
set -e
echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6 || true
ip link set lo up
ip link add out type veth peer name nowhere
ip address add 10.77.0.1/24 dev out
ip link set out up && ip link set nowhere up
ip route add default via 10.77.0.2
{command} run cardiac-gated --duration 1s --set network={network} > /dev/null
{command} demo --set network={network} --set 'source={{use: lsl, name: none, timeout: 1 s}}' > /dev/null || true
awk '$1 == "out:" {{print $11}}' /proc/net/dev
"""


def packets_sent(network, folder, monkeypatch):
    isolate = ["unshare", "--map-root-user", "--net"]
    if (
        not (shutil.which("unshare") and shutil.which("ip"))
        or subprocess.run([*isolate, "true"], check=False).returncode
    ):
        pytest.skip("needs Linux network namespaces and iproute2")
    monkeypatch.delenv("LSLAPICFG")  # the product must need no help
    script = SCRIPT.format(command=shlex.join(COMMAND), network=network)
    result = subprocess.run([*isolate, "sh", "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    assert "no LSL stream with name 'none'" in result.stderr
    return int(result.stdout)


def test_by_default_nothing_leaves_the_loopback(tmp_path, monkeypatch):
    assert packets_sent("machine", tmp_path, monkeypatch) == 0


def test_the_same_count_sees_a_lab_networks_discovery(tmp_path, monkeypatch):
    assert packets_sent("lab", tmp_path, monkeypatch) > 0
