"""The installer's decisions, with its own functions and a stand-in for systemctl.

`make gateway` runs it whole, on a booted system.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SYSTEMD = Path(__file__).parents[2] / "systemd"
SITE_PACKAGES = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
FUNCTIONS = (SYSTEMD / "install.sh").read_text().partition('\nread_arguments "$@"\n')[0]


def shell(script, root):
    given = f"""root={root} home={root}/opt units={root}/units config={root}/pvedge.toml
        is_changed='' STAYS_UP_S=0 name=new release={root}/opt/releases/new here={root}/bundle"""
    command = ["sh", "-c", f"{FUNCTIONS}\n{given}\n{script}"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def put(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
        (root / name).chmod(0o755)


def failed_upgrade(tmp_path, fault, format_after, copied="next hour"):
    put(tmp_path, {
        "units/pvedge.service": "old unit",
        "bundle/pvedge.service": "new unit",
        "opt/enabled": "",
        "opt/releases/old/bin/pvedge": '#!/bin/sh\necho "old $*"',
        "opt/releases/new/bin/python": f"#!/bin/sh\necho {format_after} {tmp_path}/db",
    })  # fmt: skip
    (tmp_path / "opt/current").symlink_to("releases/old")
    script = f"""systemctl() {{
            if [ "$(readlink "$home/current")" = releases/new ]; then {fault}; else echo 7; fi
        }}
        touch -d '{copied}' {tmp_path}/db.format-1
        database='1 {tmp_path}/db'; switch_release; starts || go_back"""
    return shell(script, tmp_path)


@pytest.mark.parametrize("fault", ['[ "$1" != restart ]', "date +%N"], ids=["at once", "soon"])
@pytest.mark.parametrize("format_after", [1, 2])
def test_a_release_that_does_not_stay_up_gives_way_to_the_old_one(tmp_path, fault, format_after):
    done = failed_upgrade(tmp_path, fault, format_after)

    assert (done.returncode, "old is recording again" in done.stderr) == (1, True)
    assert (tmp_path / "opt/current").readlink().name == "old"
    assert (tmp_path / "units/pvedge.service").read_text() == "old unit"
    assert (f"old backup --restore {tmp_path}/db.format-1" in done.stdout) == (format_after == 2)


def test_the_copy_of_an_earlier_upgrade_is_never_restored(tmp_path):
    done = failed_upgrade(tmp_path, '[ "$1" != restart ]', 2, copied="last month")
    assert (done.returncode, done.stdout, "new release stays" in done.stderr) == (1, "", True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_the_check_runs_as_the_services_user(tmp_path):
    put(tmp_path, {"etc/passwd": "pvedge:x:987:986::/:/bin/false\n"})
    assert shell("as_service id -u; as_service id -G", tmp_path).stdout.split() == ["987", "986"]


def test_a_bundle_for_32_bits_is_refused_at_once(tmp_path):
    command = ["sh", SYSTEMD / "bundle.sh", tmp_path / "bundle", "armv7l"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "64-bit" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_a_release_drops_the_libraries_tests_and_shares_what_is_unchanged(tmp_path):
    old, new = (tmp_path / name / SITE_PACKAGES for name in ("old", "new"))
    files = {"lib/same.py": "a = 1", "lib/__init__.pyi": "", "lib/tests/test.py": "", "lib/a.h": ""}
    files["pillow.libs/libavif-1.so.16"] = ""
    put(old, files | {"lib/changed.py": "b = 1"})
    put(new, files | {"lib/changed.py": "b = 2"})

    for names in (["old"], ["new", "old"]):
        releases = [tmp_path / name for name in names]
        subprocess.run([sys.executable, SYSTEMD / "slim.py", *releases], check=True)

    links = {p.name.replace(f".{sys.implementation.cache_tag}", ""): p.stat().st_nlink
             for p in new.rglob("*") if p.is_file()}  # fmt: skip
    assert links == {
        "same.py": 2, "same.pyc": 2, "__init__.pyi": 2, "changed.py": 1, "changed.pyc": 1
    }  # fmt: skip
    assert (new / "lib/changed.py").read_text() == "b = 2"


@pytest.mark.skipif(not shutil.which("fallocate"), reason="needs util-linux")
def test_a_binarys_padding_takes_no_room(tmp_path):
    contents = "head" + "\0" * 65536 + "tail"
    put(tmp_path / SITE_PACKAGES, {"lib/fast.so": contents})
    subprocess.run([sys.executable, SYSTEMD / "slim.py", tmp_path], check=True)
    binary = tmp_path / SITE_PACKAGES / "lib/fast.so"
    assert binary.read_text() == contents
    assert binary.stat().st_blocks * 512 < len(contents)
