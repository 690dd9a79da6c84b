"""Write over a file, changing nothing about it but its content."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def overwriting(path: Path) -> Iterator[BinaryIO]:
    """Give a file to write, which takes the place of ``path`` only when it is complete."""
    target = Path(os.path.realpath(path))
    unfinished = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if file := _stand_in(path, unfinished):
            with file:
                yield file
            unfinished.replace(target)
        else:
            content = io.BytesIO()
            yield content
            path.write_bytes(content.getbuffer())
    finally:
        if os.path.exists(unfinished):
            unfinished.unlink()


def _stand_in(path: Path, unfinished: Path) -> BinaryIO | None:
    """Open a new file with the earlier one's owner and permissions, or return None where none can replace it."""
    try:
        if not os.path.exists(path):
            return unfinished.open("xb")
        earlier = path.stat()
        if not path.is_file() or earlier.st_nlink > 1 or not os.access(path, os.W_OK):
            return None
        unfinished.touch(0o600, exist_ok=False)
        if hasattr(os, "chown"):
            os.chown(unfinished, earlier.st_uid, earlier.st_gid)
        shutil.copystat(path, unfinished)
        return unfinished.open("wb")
    except PermissionError:
        return None
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
