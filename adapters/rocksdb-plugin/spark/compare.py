"""Runs dedup.py with and without the plugin, then hands each checkpoint to the other side.

compare.py PLUGIN_DIR
"""

import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

ROWS_PER_BATCH = 100_000
# Too few for RocksDB to start a compaction, whose reads Spark counts with those of lookups.
BATCHES = 4


def require(holds: bool, what: str) -> None:
    if not holds:
        sys.exit(f"failed: {what}")
    print(f"ok: {what}")


class Stream:
    """Batches of random ids, of which a share repeat earlier ones."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.ids: list[int] = []
        self._random = random.Random(1)
        folder.mkdir()

    def add_batch(self, repeats: float) -> None:
        repeated = self._random.sample(self.ids, int(repeats * ROWS_PER_BATCH)) if self.ids else []
        new = [self._random.getrandbits(63) for _ in range(ROWS_PER_BATCH - len(repeated))]
        self.ids += new
        path = self.folder / f"{len(self.ids):09}.parquet"
        pq.write_table(pa.table({"id": new + repeated}), path)
        # Spark takes files in the order of their times.
        os.utime(path, (0, path.stat().st_mtime + len(self.ids) / ROWS_PER_BATCH))


def dedup(stream: Stream, *states: Path, plugin: str | None = None) -> dict[str, int]:
    """Returns the counts of the first state."""
    command = [sys.executable, str(Path(__file__).with_name("dedup.py"))]
    command += ["--plugin", plugin] if plugin else []
    command += map(str, [stream.folder, *states])
    lines = subprocess.check_output(command, text=True).splitlines()
    return dict(json.loads(lines[-len(states)]))


def output(state: Path) -> list[int]:
    parts = [pq.read_table(part) for part in (state / "output").glob("*.parquet")]
    return sorted(pa.concat_tables(parts)["id"].to_pylist())


def policies(state: Path) -> set[str]:
    """The filter policies that the checkpoint's tables name."""
    tables = [table.read_bytes() for table in state.rglob("*.sst")]
    return {"fuse" if b"fusekv.fuse" in table else "bloom" for table in tables}


def main(plugin: str, work: Path) -> None:
    stream, stock, ours = Stream(work / "input"), work / "stock", work / "ours"
    for _ in range(BATCHES):
        stream.add_batch(repeats=0.01)
    before, after = dedup(stream, stock), dedup(stream, ours, plugin=plugin)
    print(f"repeated rows: {before['rows'] - len(stream.ids)}\nBloom: {before}\nours:  {after}")
    require(output(stock) == output(ours) == sorted(stream.ids), "both give each id once")
    require((policies(stock), policies(ours)) == ({"bloom"}, {"fuse"}), "executors load the plugin")
    require(after["block_reads"] < before["block_reads"], "the plugin reads fewer blocks")

    stream.add_batch(repeats=0.5)
    dedup(stream, stock, plugin=plugin)
    dedup(stream, ours)
    require(output(stock) == output(ours) == sorted(stream.ids), "a checkpoint moves both ways")
    require(policies(stock) == policies(ours) == {"bloom", "fuse"}, "each then has both filters")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
