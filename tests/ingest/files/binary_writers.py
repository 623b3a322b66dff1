"""Write simulated records in binary formats, by each format's library or its published layout."""

import struct
from datetime import UTC, datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pyuff
import scipy.io

WALL = datetime(2025, 3, 17, 8)  # noqa: DTZ001
START_US = int(WALL.replace(tzinfo=UTC).timestamp()) * 10**6


def tob1(path, values, fs, kind="IEEE4"):
    heading = [
        ["TOB1", "pier", "CR6", "1", "CR6.Std.12", "CPU:pier.CR6", "1", "Fast"],
        ["SECONDS", "NANOSECONDS", "RECORD", "Note", "SG1"],
        ["SECONDS", "NANOSECONDS", "RN", "", "microstrain"],
        ["", "", "", "Smp", "Smp"],
        ["ULONG", "ULONG", "ULONG", "ASCII(3)", kind],
    ]
    data = "".join('"' + '","'.join(row) + '"\r\n' for row in heading).encode()
    for row, value in enumerate(values):
        seconds, nanoseconds = divmod(round(row * 1e9 / fs), 10**9)
        data += struct.pack(
            "<3I3s", START_US // 10**6 - 631_152_000 + seconds, nanoseconds, row, b""
        )
        if kind != "FP2":
            layout = {"IEEE4": "<f", "IEEE8": "<d", "LONG": "<i"}[kind]
            data += struct.pack(layout, int(value) if kind == "LONG" else value)
        elif np.isnan(value):
            data += b"\x9f\xfe"
        else:
            data += struct.pack(">H", int(value < 0) << 15 | 1 << 13 | int(abs(value) * 10))
    path.write_bytes(data)


def catman(path, values, fs, export=0, times=None):
    def counted(text):
        return struct.pack("<h", len(text)) + text.encode("cp1252")

    times = np.arange(len(values)) / fs if times is None else times
    headers = data = b""
    for name, unit, samples in (("Zeit 1", "s", times), ("SG1", "µm/m", values)):
        extended = struct.pack("<dd124xB7x", 45733 + 1 / 3, 1000 / fs, export)
        headers += struct.pack("<hi", 0, len(samples)) + counted(name) + counted(unit) + counted("")
        headers += struct.pack("<hhdi", 0, 8, 0, 148) + extended + bytes(11)
        if export == 2:
            low, high = (0, samples[-1]) if unit == "s" else (-1000, 31767)
            packed = np.rint((samples - low) / (high - low) * 32767).astype("<i2")
            data += struct.pack("<dd", low, high) + packed.tobytes()
        else:
            data += samples.astype(["<f8", "<f4"][export]).tobytes()
    headers = bytes(66) + struct.pack("<h", 2) + bytes(16) + headers
    path.write_bytes(struct.pack("<hi", 5012, len(headers) + 6) + headers + data)


def rpc3(path, values, fs, dtype="<i2"):
    frames, scale = -(-len(values) // 16), 0.25 if "i" in dtype else 1
    header = {
        "FORMAT": "BINARY_IEEE_BIG_END" if ">" in dtype else "BINARY",
        "NUM_HEADER_BLOCKS": 5,
        "NUM_PARAMS": 18,
        "FILE_TYPE": "TIME_HISTORY",
        "DATA_TYPE": "SHORT_INTEGER" if "i" in dtype else "FLOATING_POINT",
        "DATE": "17-Mar-2025 08:00:00",
        **{"DELTA_T": 1 / fs, "CHANNELS": 2, "PTS_PER_FRAME": 16, "PTS_PER_GROUP": 32},
        **{"FRAMES": frames, "SAMPLES": len(values)},
        **{"DESC.CHAN_1": "Load", "UNITS.CHAN_1": "kN", "SCALE.CHAN_1": 3},
        **{"DESC.CHAN_2": "SG1", "UNITS.CHAN_2": "microstrain", "SCALE.CHAN_2": scale},
    }
    records = b"".join(
        struct.pack("32s96s", k.encode(), str(v).encode()) for k, v in header.items()
    )
    groups = np.pad(values / scale, (0, -len(values) % 32)).reshape(-1, 32)
    data = np.hstack([np.ones_like(groups), groups]).astype(dtype)
    path.write_bytes(records.ljust(5 * 512, b"\0") + data.tobytes())


def uff(path, values, fs, binary=0, even=1):
    dataset = {
        **{"type": 58, "binary": binary, "func_type": 1, "id1": "SG1", "id3": "17-Mar-25 08:00:00"},
        **{"rsp_node": 1, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0, "abscissa_spacing": even},
        **{"abscissa_spec_data_type": 17, "abscissa_axis_units_lab": "s"},
        **{"ordinate_spec_data_type": 3, "ordinate_axis_units_lab": "um/m"},
        **{"orddenom_spec_data_type": 0, "data": values, "x": np.arange(len(values)) / fs},
    }
    pyuff.UFF(str(path)).write_sets(dataset, mode="add")


def mat5(path, content, **options):
    scipy.io.savemat(path, content, appendmat=False, **options)


def mat73(path, content):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            is_text = isinstance(value, str)
            array = np.array([ord(c) for c in value], "u2") if is_text else np.asarray(value, float)
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def hdf5(path, content, attributes):
    with h5py.File(path, "w") as file:
        for name, value in content.items():
            file[name] = value
        for name, stated in attributes.items():
            file[name].attrs.update(stated)


def tdms(path, segments):
    """Write segments of (group, values, seconds after the start or None, more properties)."""
    with nptdms.TdmsWriter(str(path)) as writer:
        for group, values, seconds, more in segments:
            stated = {"unit_string": "ue", "wf_increment": 0.01} | more
            if seconds is not None:
                stated["wf_start_time"] = np.datetime64(WALL + timedelta(seconds=seconds))
            writer.write_segment([nptdms.ChannelObject(group, "SG1", np.asarray(values), stated)])


def xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
