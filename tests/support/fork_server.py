"""A process that has loaded Strainwatch once, and forks to run each command line it is sent.

`tests/support/commands.py` starts it, with a socket as its standard input. A request is one JSON
packet with three open files: the command's output, its errors, and a socket on which it is told
the process id and later the exit code. It ends when the test run does, and its children with it.
"""

import ctypes
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import threading
import time
from contextlib import suppress

_MODULES = [
    "strainwatch.cli",
    "strainwatch.server",
    "strainwatch.files.analysis",  # with the file readers and Arrow
    "strainwatch.store.postgres_link",
    "sqlalchemy.dialects.postgresql.psycopg",
    "sqlalchemy.dialects.sqlite.pysqlite",
    "anyio._backends._asyncio",
    "httpcore",
    "uvicorn.protocols.http.auto",
]
_LONGEST_REQUEST = 1 << 20
_PR_SET_PDEATHSIG = 1


def _load():
    """Import the service and load its kernels, without a thread, a database or an event loop."""
    gc.disable()
    for name in _MODULES:
        importlib.import_module(name)
    importlib.import_module("strainwatch.pipeline.warm_up").compile_kernels()
    assert threading.active_count() == 1, "a fork would lose a thread that an import has started"
    gc.freeze()  # or each child's first collection copies all of the memory
    gc.enable()


def _serve(requests):
    """Fork for each request, and report each exit. Only a child returns, with its request."""
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reports, server = {}, os.getpid()
    while True:
        ready, _, _ = select.select([requests, woken], [], [])
        if woken in ready:
            woken.recv(4096)
            while reports and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                with reports.pop(ended[0]) as report:
                    _tell(report, os.waitstatus_to_exitcode(ended[1]))
        if requests in ready:
            packet, files, _, _ = socket.recv_fds(requests, _LONGEST_REQUEST, 3)
            if not packet:
                os._exit(0)
            report = socket.socket(fileno=files.pop())
            if not (pid := os.fork()):
                _end_with(server)
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                signal.signal(signal.SIGINT, signal.default_int_handler)
                for each in (requests, woken, wake, report, *reports.values()):
                    each.close()
                _redirect(*files)
                return json.loads(packet)
            reports[pid] = report
            _tell(report, pid)
            for file in files:
                os.close(file)


def _tell(report, number):
    with suppress(OSError):  # nobody may be waiting for it
        report.send(str(number).encode())


def _end_with(parent):
    """Have the kernel kill this process when its parent ends."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _redirect(stdout, stderr):
    for number, file in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
        os.dup2(file, number)
        os.close(file)


def _run(args, env, cwd):
    """Become `python -m strainwatch`, up to the interpreter's own way of ending."""
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    tempfile.tempdir = None
    sys.stdout.reconfigure(line_buffering=bool(env.get("PYTHONUNBUFFERED")))
    sys.argv[1:] = args
    runpy.run_module("strainwatch", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _load()
    _run(**_serve(socket.socket(fileno=os.dup(0))))
