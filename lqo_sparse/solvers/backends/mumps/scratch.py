"""A folder that goes when its process does, even if that is killed."""

import subprocess
import tempfile
from pathlib import Path

# The pipe closes when its other end does. The pause lets dying processes finish their writes.
_JANITOR = 'trap "" HUP INT TERM; read -r line || sleep 1; rm -rf -- "$0"'


class Scratch:
    def __init__(self, within: str | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="lqo-sparse-", dir=within))
        command, quiet = ["/bin/sh", "-c", _JANITOR, str(self.path)], subprocess.DEVNULL
        self._janitor = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
        )

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *exception: object) -> None:
        self.remove()

    def remove(self) -> None:
        self._janitor.communicate(b"\n")
