"""liblsl's configuration. By default it multicasts on every interface, so this must be applied before its first use."""

from collections.abc import Sequence

DEFAULT_PORT_RANGE = 32  # all that another program searches on a known peer, unless it is told otherwise
_SPARE_PORTS = 128  # for other programs and other runs on the machine


def lsl_config(network: str = "machine", peers: Sequence[str] = (), outlets: int = 0) -> str:
    """The text of an lsl_api.cfg. SessionID is left alone, or other programs could not see our streams."""
    lines = ["[ports]", "IPv6 = disable", f"PortRange = {outlets + _SPARE_PORTS}"]
    if network == "machine":
        lines += ["[multicast]", "ResolveScope = machine", "Interfaces = {127.0.0.1}"]
        lines += ["[tuning]", "MulticastMinRTT = 0.05"]  # how long a search waits before it asks the known peers
    lines += ["[lab]", f"KnownPeers = {{{', '.join(['127.0.0.1', *peers])}}}", "[log]", "level = -3"]
    return "\n".join(lines) + "\n"


def configure(config: str) -> None:
    import pylsl

    pylsl.set_config_content(config)
