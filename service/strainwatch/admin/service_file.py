"""DATA_DIR/service.json, through which commands on this machine reach the running service."""

import json
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)


@contextmanager
def announced(
    data_dir: Path, *, url: str, token: str, database: str, certificate: str | None = None
) -> Iterator[None]:
    """Write service.json for the length of the block. A failure to write it is only logged.

    With TLS, `certificate` is the PEM by which a command recognises the service.
    """
    path = data_dir / "service.json"
    try:
        data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        # Private from the start, and never seen half written.
        with tempfile.TemporaryDirectory(dir=data_dir) as folder:
            draft = Path(folder) / path.name
            draft.touch(mode=0o600)
            content = {"url": url, "token": token, "database": database}
            if certificate:
                content["certificate"] = certificate
            draft.write_text(json.dumps(content), encoding="utf-8")
            draft.replace(path)
    except OSError as error:
        log.warning(
            "cannot write %s (%s), so `strainwatch import` will not find this service",
            path,
            error.strerror,
        )
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
