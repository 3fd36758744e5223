"""`pulsegate replay`."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from rich import box
from rich.table import Column, Table
from ruamel.yaml import YAML

from pulsegate.analysis.replay import comparison, replay_graph
from pulsegate.analysis.run import Run
from pulsegate.cli.flags import about, unused_folder
from pulsegate.cli.running import run_graph
from pulsegate.cli.terminal import make_console
from pulsegate.pipeline.run_folder import file_stem


def replay_run(folder: Path, assignments: Sequence[str], out: Path | None) -> bool:
    """Whether the replay went well."""
    with about(folder):
        run = Run(folder)
        graph = replay_graph(run)
    out = unused_folder(out, "runs", f"{file_stem(str(graph.get('name')))}-replay")
    with TemporaryDirectory() as scratch:
        path, yaml = Path(scratch, "graph.yaml"), YAML()
        yaml.dump(graph, path)
        if not run_graph(str(path), assignments, None, out, offline=True, viewer=False, arm=False):
            return False
    columns = (Column(""), Column("recorded", justify="right"), Column("replayed", justify="right"))
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in comparison(run, Run(out)):
        table.add_row(*row)
    make_console().print("", table, sep="")
    return True
