"""`strainwatch analyze` on a large simulated CSV, against Arrow merely reading the same file.

Then on long tables of two sizes, to show that time grows with the rows and memory does not.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

ROWS = 250_000
GAUGES = 4
ANALYZE = ("-m", "strainwatch", "analyze", "--curve", "en1993:71", "--json")
# Streaming, like the command: `read_csv` would hold the whole table in memory.
READ = "import sys, pyarrow.csv as c; print(sum(map(len, c.open_csv(sys.argv[1]))))"


def write_record(path: Path, size_bytes: float) -> int:
    """Write seconds at 100 Hz and low-passed noise in microstrain; return the number of rows."""
    rng, window, rows = np.random.default_rng(1), np.hanning(20), 0
    gauges = {
        f"SG{n + 1} (um/m)": np.convolve(rng.normal(0, 30, ROWS), window, "same").round(3)
        for n in range(GAUGES)
    }
    with path.open("wb") as file:
        while file.tell() < size_bytes:
            table = pa.table({"Time (s)": np.arange(rows, rows + ROWS) / 100} | gauges)
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not rows))
            rows += ROWS
    return rows


def write_long_table(path: Path, blocks: int) -> int:
    """Write sensors that take turns in one column; return the number of rows of each."""
    rng, each = np.random.default_rng(1), ROWS // GAUGES
    sensors = pa.array([f"SG{n + 1}" for n in range(GAUGES)] * each)
    strain = np.convolve(rng.normal(0, 30, ROWS), np.hanning(80), "same").round(3)
    with path.open("wb") as file:
        for block in range(blocks):
            seconds = np.arange(block * each, (block + 1) * each).repeat(GAUGES) / 100
            table = pa.table({"Time (s)": seconds, "Sensor": sensors, "Strain (um/m)": strain})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not block))
    return blocks * each


def run(*arguments: str | Path) -> tuple[str, float, float, float]:
    """Return a Python process's output, its wall and CPU seconds, and its peak memory in MB."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return output, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_mb


def compare_long_tables(size_bytes: float) -> None:
    """Analyze a long table of about that size, and one of a tenth of its rows."""
    blocks, measured = max(round(size_bytes / 10 / (ROWS * 25)), 1), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for times in (1, 10):
            rows = write_long_table(path, blocks * times)
            found, wall_s, _, peak_mb = run(*ANALYZE, path)
            if [each["samples"] for each in json.loads(found)["gauges"]] != [rows] * GAUGES:
                sys.exit("analyze did not count every sample of the long table")
            print(f"long table of {rows * GAUGES:,} rows: {wall_s:.1f} s, {peak_mb:.0f} MB")
            measured.append((wall_s, peak_mb))
    time_ratio, memory_ratio = np.divide(measured[1], measured[0])
    print(
        f"ten times the rows: {time_ratio:.1f} times the time (target about 10 or less), "
        f"{memory_ratio:.2f} times the memory (target about 1)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    size_bytes = parser.parse_args().gigabytes * 1e9
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "record.csv")
        write_record(path, 1)
        run(*ANALYZE, path)  # Compiles the kernels, if this is the first run.
        rows = write_record(path, size_bytes)
        megabytes = path.stat().st_size / 1e6
        print(f"{megabytes:,.0f} MB: {rows:,} rows of a time and {GAUGES} gauges")
        read, read_s, read_cpu_s, peak_mb = run("-c", READ, path)
        print(f"pyarrow.csv: {read_s:.1f} s, {read_cpu_s:.1f} s of CPU, {peak_mb:.0f} MB")
        found, wall_s, cpu_s, peak_mb = run(*ANALYZE, path)
    if [each["samples"] for each in json.loads(found)["gauges"]] != [rows] * GAUGES:
        sys.exit("analyze did not count every sample")
    if int(read) != rows:
        sys.exit("pyarrow.csv did not read every row")
    print(f"analyze: {wall_s:.1f} s, {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB (target under 500)")
    print(f"speed against reading: {read_s / wall_s:.2f} (target 0.5 or more)")
    compare_long_tables(size_bytes / 2)


if __name__ == "__main__":
    main()
