"""The audit log: who did what to which study, one line of JSON each. It holds no data from a study."""

import json
import os
import threading
from datetime import UTC, datetime
from pathlib import Path

_writing = threading.Lock()


def record(data_dir: Path, user: str | None, action: str, **details: object) -> None:
    """Append one event. A failure to write is raised, so that nothing happens unrecorded."""
    event = {"time": datetime.now(UTC).isoformat(timespec="seconds"), "user": user, "action": action}
    line = json.dumps(event | details) + "\n"
    with _writing, open(data_dir / "audit.log", "a", encoding="utf-8", opener=_private) as log:
        log.write(line)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
