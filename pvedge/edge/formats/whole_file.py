"""Writing a file that appears whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from pvedge.common.errors import PvedgeError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write. It takes the place of `path` only if the block ends well."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # a pipe or a device, such as /dev/stdout, is not to be replaced
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.partial")
    try:
        draft.touch()
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise PvedgeError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place with --out."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
