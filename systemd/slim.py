"""Makes a new release small: slim.py RELEASE [OTHER_RELEASE], run by the release's own Python.

It deletes the parts of the libraries that pvedge never uses, such as their tests. It shares with
the other release each file that is the same in both, and compiles the rest.
"""

import compileall
import contextlib
import filecmp
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

UNUSED_FOLDERS = {"tests", "sample_data"}
UNUSED_SUFFIXES = (".pyi", ".pxd", ".pyx", ".h", ".c", ".a")
# No library fails to load without these.
UNUSED_FILES = (
    "pvlib/data/723170TYA.CSV",  # the weather of its examples
    "pvlib/data/703165TY.csv",
    "pvlib/data/12839.tm2",
    "pvlib/data/soiling_hsu_example_inputs.csv",
    "PIL/_avif.*.so",  # a format of pictures
    "pillow.libs/libavif-*",
    "scipy/io/_fast_matrix_market/_fmm_core.*.so",  # a format of matrices
    "yaml/_yaml.*.so",  # it has a twin in Python
    "apprise/i18n/*/LC_MESSAGES/*",  # translations of its own help
)
NEVER_LOADED = re.compile(r"site-packages/(pip|pygments/lexers|fontTools/(varLib|feaLib))/")
KEPT = "numpy/_core/tests/_natype.py"  # numpy 2.2 imports it


def delete_unused(libraries: Path) -> None:
    listed = {path for pattern in UNUSED_FILES for path in libraries.glob(pattern)}
    for path in sorted(libraries.rglob("*"), reverse=True):
        inside = path.relative_to(libraries)
        is_unused = path.suffix in UNUSED_SUFFIXES or path in listed
        is_unused |= bool(UNUSED_FOLDERS & set(inside.parts))
        # A package that loads its parts lazily reads their names from its __init__.pyi.
        if is_unused and not KEPT.startswith(str(inside)) and path.name != "__init__.pyi":
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def delete_font_accelerators(libraries: Path) -> None:
    """Each has a twin in Python, and they speed up only the building of fonts."""
    for path in list(libraries.glob("fontTools/**/*.so")):
        if path.with_name(f"{path.name.partition('.')[0]}.py").exists():
            path.unlink()


def free_padding(libraries: Path) -> None:
    """Binaries for ARM are padded to pages of 64 kB. As holes, the zeros take no room."""
    for path in libraries.rglob("*.so*"):
        with contextlib.suppress(OSError):  # not every system can
            subprocess.run(["fallocate", "--dig-holes", path], capture_output=True, check=False)


def share(libraries: Path, others: Path) -> None:
    for path in list(libraries.rglob("*")):
        twin = others / path.relative_to(libraries)
        with contextlib.suppress(FileNotFoundError):
            if path.is_file() and filecmp.cmp(path, twin, shallow=False):
                link(twin, path)
                if path.suffix == ".py" and not NEVER_LOADED.search(str(path)):
                    link(*(Path(importlib.util.cache_from_source(p)) for p in (twin, path)))


def link(existing: Path, name: Path) -> None:
    name.parent.mkdir(exist_ok=True)
    draft = name.with_name(f"{name.name}.link")
    os.link(existing, draft)
    draft.replace(name)


def main(release: Path, other: Path | None = None) -> None:
    place = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
    delete_unused(release / place)
    delete_font_accelerators(release / place)
    free_padding(release / place)
    if other is not None:
        with contextlib.suppress(OSError):  # a disk with no hard links holds both
            share(release / place, other / place)
    compileall.compile_dir(release / place, rx=NEVER_LOADED, quiet=2)  # the service cannot write


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
