"""Every command in the README and the walk-through, run as the page prints it.

A `sh` block holds one command a line. A `json` or `text` block is the output of the command before
it. A block after "Save this as `NAME`:" is a file. Any other block or command fails the test.
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.servers import free_port, program
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?:Save this as `([\w.]+)`:\n\n)?^ *```(\w*)\n(.*?)^ *```", re.S | re.M)
SLOWEST_S = 180  # a first start compiles the kernels


def includes(actual, stated):
    """Return whether an answer has all that the page states, to the page's four digits."""
    if isinstance(stated, dict):
        return all(key in actual and includes(actual[key], stated[key]) for key in stated)
    if isinstance(stated, list):
        return len(actual) == len(stated) and all(map(includes, actual, stated))
    return actual == (pytest.approx(stated, rel=5e-4) if isinstance(stated, float) else stated)


class Terminal(ExitStack):
    """A reader's shell in an empty folder, with free ports in place of the default ones."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.venv = folder, folder / "venv"
        self.ports = {"8000": str(free_port()), "1883": str(free_port())}
        self.commands, self.output, self.service = [], "", None
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("STRAINWATCH_")}
        self.env = inherited | {
            "PATH": f"{self.venv / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "STRAINWATCH_PORT": self.ports["8000"],
            "STRAINWATCH_MQTT_PORT": self.ports["1883"],
            "COLUMNS": "120",
            "MAKEFLAGS": "",
            "no_proxy": "*",
        }

    def follow(self, page):
        text = re.sub(r"\b(8000|1883)\b", lambda port: self.ports[port[0]], page)
        for name, language, body in BLOCK.findall(text):
            if name:
                (self.folder / name).write_text(body, "utf-8")
            elif language == "sh":
                for line in body.splitlines():
                    self.enter(line.partition("  #")[0].strip())
            elif language == "json":
                self.expect_answer(json.loads(body))
            elif language == "text":
                assert " ".join(body.split()) in " ".join(self.output.replace("─", "").split())
            else:
                pytest.fail(f"this test does not know what to do with the block:\n{body}")

    def enter(self, command):
        self.commands.append(command)
        match shlex.split(command):
            case ["pip", "install", "."]:
                self.install()
            case ["make", "demo"]:
                assert "simulated bridge and crane" in self.make("demo", "--help")
            case ["make", "test"]:
                here = Path(__file__).relative_to(ROOT)
                assert "tests collected" in self.make("test", f"--collect-only -q {here}")
            case ["strainwatch", "serve", *_]:
                self.serve(command)
            case ["curl", "--fail", url] if url.endswith("/readyz"):
                program("curl")
                wait_until(lambda: self.is_ready(command), timeout=SLOWEST_S)
            case (
                ["curl" | "printf", *_]
                | ["strainwatch", "analyze", *_]
                | ["python", "logger.py", *_]
            ):
                self.run(command)
            case _:
                pytest.fail(f"this test does not know the command: {command}")

    def run(self, command, *, check=True):
        done = subprocess.run(
            command,
            shell=True,
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            encoding="utf-8",
            timeout=SLOWEST_S,
        )
        assert done.returncode == 0 or not check, f"{command}\n{done.stdout}{done.stderr}"
        self.output = done.stdout
        return done.returncode

    def install(self):
        """Stand in for pip, which needs the network: make the scripts that the project declares."""
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
        for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
            assert (ROOT / package / "__init__.py").is_file()
        scripts = {"python": [sys.executable]}
        for name, entry in project["project"]["scripts"].items():
            module, function = entry.split(":")
            scripts[name] = [sys.executable, "-c", f"import {module}; {module}.{function}()"]
        (self.venv / "bin").mkdir(parents=True, exist_ok=True)
        for name, words in scripts.items():
            script = self.venv / "bin" / name
            script.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
            script.chmod(0o755)

    def make(self, target, arguments):
        """Run a target's own recipe without its installation, with arguments that end it early."""
        self.install()
        installed = [f"--old-file={self.venv}/.has-{extra}" for extra in ("base", "dev")]
        variables = [f"VENV={self.venv}", f"ARGS={arguments}"]
        self.run(shlex.join([program("make"), "-C", str(ROOT), *installed, *variables, target]))
        return self.output

    def serve(self, command):
        self.service = subprocess.Popen(shlex.split(command), cwd=self.folder, env=self.env)
        self.callback(self.service.wait)
        self.callback(self.service.terminate)

    def is_ready(self, command):
        assert self.service.poll() is None, "the service has exited"
        return self.run(command, check=False) == 0

    def expect_answer(self, stated):
        """Repeat the last request until it gives the answer, since counting is asynchronous."""

        def answers():
            self.run(self.commands[-1])
            return includes(json.loads(self.output), stated)

        try:
            wait_until(answers)
        except AssertionError:
            pytest.fail(f"the page states {stated}, but the answer is {self.output}")


def test_the_readmes_commands_work_and_print_what_it_shows(tmp_path):
    with Terminal(tmp_path) as terminal:
        terminal.follow((ROOT / "README.md").read_text("utf-8"))
    assert terminal.commands[:2] == ["make demo", "make test"]


def test_the_walkthrough_leads_from_a_logger_to_a_first_alert(tmp_path):
    with Terminal(tmp_path) as terminal:
        terminal.install()
        terminal.follow((ROOT / "docs/walkthrough.md").read_text("utf-8"))
        terminal.service.send_signal(signal.SIGINT)
        assert terminal.service.wait(60) == 0
    assert (tmp_path / "strainwatch-data/strainwatch.db").is_file()


@pytest.mark.parametrize("page", ["```sh\nmake coffee\n```", "```console\n$ make demo\n```"])
def test_an_unknown_command_or_block_fails(tmp_path, page):
    with Terminal(tmp_path) as terminal, pytest.raises(pytest.fail.Exception, match="not know"):
        terminal.follow(page)
