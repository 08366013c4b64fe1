"""A temporary folder that is removed even if its process is killed.

`tempfile.TemporaryDirectory` cleans up from inside the process, so a kill would leave its files
behind, and an out-of-core factor can fill a disk. Here a small shell process does the removal.
"""

import tempfile
from pathlib import Path

from .processes import launch

# The shell waits for a line on its input, or for the pipe to close because its parent has died. In
# that case it pauses, so that other dying processes can finish their writes.
_REMOVE = 'trap "" HUP INT TERM; read -r line || sleep 1; rm -rf -- "$0"'


class Scratch:
    """A new folder in `within`, by default in the temporary folder. It needs a POSIX shell."""

    def __init__(self, within: str | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="lqo-sparse-", dir=within))
        self._remover = launch(["/bin/sh", "-c", _REMOVE, str(self.path)], new_session=True)

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *exception: object) -> None:
        self.remove()

    def remove(self) -> None:
        """Remove the folder, and wait until it has gone."""
        self._remover.communicate(b"\n")
