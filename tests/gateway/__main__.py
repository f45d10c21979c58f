"""`make gateway`: installs pvedge on an emulated gateway, and mistreats it.

Needs root, and Debian's debootstrap, qemu-system-x86 and e2fsprogs. Name steps to run only those,
on the disk as the last run left it.
"""

import argparse
import contextlib
import os
import random
import re
import shutil
import sys
import time
from pathlib import Path

from tests.gateway import image
from tests.gateway.guest import REGISTER, Guest

CONFIG, DATABASE = "/etc/pvedge/pvedge.toml", "/var/lib/pvedge/pvedge.db"
YEAR_S = 365 * 86400
PLACE = "--latitude 35.05 --longitude -106.54"  # that of the simulated plant
RANDOM_CUTS = 10
IMPORTED_MINUTES = 30 * 1440
WRITERS_LOCK = "120 120"  # the byte that SQLite locks in the WAL's index
COMMITTED_WITHIN_S = 5  # the promise is 2 s; the rest is for a starved emulator
DEVICES = """
[devices.meter]
driver = "modbus"
url = "serial:///dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_FT1234-if00-port0"
timeout_s = 2
points.x = { address = 0 }
[devices.sim]
driver = "simulated"
"""
ALARMS = """
[alarms]
command = ["sh", "-c", "cat >> told; touch /etc/pvedge/told 2>> told; true"]
"""
MINUTES = "SELECT unix_time, count, mean FROM records_1min WHERE channel = 'sim.t_amb' ORDER BY 1"
INSTALL = "sudo sh /srv/{}/install.sh"


def provide(guest, which):
    guest.root(f"mkdir -p /opt/pvedge/releases; cp -aln /srv/{which}-releases/* $_")


def init(guest):
    guest.tech(f"cat > found.toml <<'END'{DEVICES}END")
    guest.tech(f"pvedge init --timezone UTC {PLACE} --devices found.toml")


def recording(guest):
    guest.until("systemctl -q is-active pvedge")


def next_minute(guest, after_s):
    """Waits until so long after a minute's end, and gives that end."""
    script = f"""now=$EPOCHSECONDS; end=$(( (now + 5) / 60 * 60 + 60 )); sleep $((end - now - 2))
        while (( ${{EPOCHREALTIME/./}} < end * 1000000 + {round(after_s * 1e6)} )); do sleep 0.05
        done; echo $end"""
    return int(guest.root(script))


def records_a_minute(guest):
    recording(guest)
    end = next_minute(guest, COMMITTED_WITHIN_S)
    [minutes] = guest.sql(MINUTES)
    assert end in [stamp for stamp, *_ in minutes], f"{end} is not in {minutes}"
    return minutes


def assert_kept(guest, before):
    """Every minute but the last, to which a slow poll may have added."""
    verdict, after = guest.sql("PRAGMA quick_check", MINUTES)
    assert verdict == [["ok"]]
    assert [minute for minute in before[:-1] if minute not in after] == []
    return after


def sizes_mb(guest, *releases):
    """A file that two share counts for the first."""
    said = guest.root(f"du -s -BMB {' '.join(f'/opt/pvedge/{name}/' for name in releases)}")
    return [int(size) for size in re.findall(r"(\d+)MB", said)]


def install(guest):
    provide(guest, "new")
    said = guest.tech(INSTALL.format("new"))
    guest.tech(re.search(r"sudo usermod -aG \S+ tech", said)[0])
    [size_mb] = sizes_mb(guest, "current")
    print(f"  A release takes {size_mb} MB.")
    assert size_mb < 400


def commission(guest):
    """With a power cut as soon as the file is written."""
    init(guest)
    guest.cut()
    guest.boot()
    records_a_minute(guest)
    [[[mean]]] = guest.sql("SELECT avg(mean) FROM records_1min WHERE channel = 'meter.x'")
    assert mean == REGISTER
    assert "Recording 2 devices" in guest.tech("journalctl -u pvedge")


def technician(guest):
    guest.tech("sudo systemctl stop pvedge")
    assert "meter ok" in guest.tech("pvedge check")
    assert "systemctl start pvedge" in guest.tech("pvedge status")
    guest.root(f"chown root:tech {CONFIG}; chmod 640 {CONFIG}")
    said = guest.tech("pvedge doctor", expect=1)
    guest.root(f"chown root:pvedge {CONFIG}; chmod 664 {CONFIG}; systemctl start pvedge")
    assert f"pvedge, may not read {CONFIG}" in said


def lost_config(guest):
    """The alarm's command also shows that it may write only where the manual says."""
    guest.root(f"cp {CONFIG} /root; cat >> {CONFIG} <<'END'{ALARMS}END")
    guest.root(f"systemctl restart pvedge; : > {CONFIG}; systemctl restart pvedge")
    records_a_minute(guest)
    assert "last configuration that worked" in guest.root("journalctl -b -u pvedge -p err")
    told = guest.root("cat /var/lib/pvedge/told")
    assert "last configuration that worked" in told, told
    assert "Read-only file system" in told, told
    guest.root(f"cp /root/pvedge.toml {CONFIG}; sync; systemctl reload pvedge")


def early_cut(guest):
    recording(guest)
    end = next_minute(guest, 1.5)
    guest.cut()
    guest.boot()
    recording(guest)
    assert end in [stamp for stamp, *_ in guest.sql(MINUTES)[0]]


def clock_ahead(guest):
    [before] = guest.sql(MINUTES)
    guest.cut()
    guest.boot(clock_error_s=YEAR_S)
    records_a_minute(guest)
    records_a_minute(guest)  # pruning follows a commit
    ahead = [minute for minute in assert_kept(guest, before) if minute[0] > time.time() + 86400]
    assert guest.sql("SELECT count(*) FROM fine WHERE clock_span") == [[[0]]], "it was not trusted"
    guest.root(f"systemd-run -u ntp python3 /srv/inside.py ntp {YEAR_S}")
    guest.until("grep -q :007B /proc/net/udp")
    guest.root("systemctl restart systemd-timesyncd")
    guest.until(f"(( EPOCHSECONDS < {time.time() + 86400:.0f} ))")
    next_minute(guest, 15)
    after = assert_kept(guest, before)
    [[[moved]], [[last]]] = guest.sql(
        "SELECT count(*) FROM records_1min WHERE channel = 'sim.t_amb' AND flags = 'restamped'",
        "SELECT max(time) FROM coarse",
    )
    assert max(after[-1][0], last or 0) < time.time() + 3600
    assert moved >= len(ahead) > 0


def random_cuts(guest):
    """Some fall in the start of the service."""
    seed = random.randrange(10**6)
    print(f"  Seed {seed}.")
    chance = random.Random(seed)
    recording(guest)
    [before] = guest.sql(MINUTES)
    for number in range(RANDOM_CUTS):
        time.sleep(chance.uniform(0, 60))
        # The service's start, and the time now, both by the guest's clock.
        since, now = guest.root(
            "systemctl show -P ActiveEnterTimestamp --timestamp=unix pvedge "
            "| grep -oE '[0-9]+' || echo $EPOCHSECONDS; echo $EPOCHSECONDS"
        ).split()
        guest.cut()
        guest.boot()
        before = assert_kept(guest, before)
        closed = range((int(since) + 10) // 60 * 60 + 60, int(now) - COMMITTED_WITHIN_S, 60)
        assert set(closed[-1:]) <= {stamp for stamp, *_ in before}
        print(f"  Cut {number + 1}, at {int(now) % 60} s past the minute, lost nothing.")
    records_a_minute(guest)


def import_is_cut(guest):
    """While it holds the database. It leaves nothing, and can be run again."""
    rows = "SELECT count(*) FROM records_1min WHERE flags = 'imported' AND channel = 'sim.poa'"
    command = "pvedge import /srv/history.csv --device sim"
    guest.root(f"python3 -S /srv/inside.py history {IMPORTED_MINUTES} > /srv/history.csv; sync")
    before = records_a_minute(guest)
    guest.root(f"systemd-run -u import --uid tech {command}")
    pid = guest.root("systemctl show -P MainPID import").strip()
    is_writing = f"grep -q 'WRITE {pid} .* {WRITERS_LOCK}$' /proc/locks"
    guest.until(f"{is_writing} && sleep 1 && {is_writing} || [ ! -e /proc/{pid} ]", pause_s=0.2)
    guest.cut()
    guest.boot()
    assert_kept(guest, before)
    assert guest.sql(rows) == [[[0]]], "the import was over before the cut, or left a part"
    guest.tech(command)
    assert guest.sql(rows) == [[[IMPORTED_MINUTES]]]
    records_a_minute(guest)


def web(guest):
    """The plot and the report load most of what is left of the libraries."""
    guest.tech(f"echo '[web]' >> {CONFIG}; sudo systemctl enable --now pvedge-web")
    guest.until("grep -q :1F90 /proc/net/tcp")  # port 8080
    for path, expected in (
        ("/", "gateway"),
        ("/plot.svg?channel=sim.t_amb", "<svg"),
        ("/report", "<svg"),
    ):
        guest.root(f"python3 -S /srv/inside.py fetch '{path}' > /tmp/page")
        guest.root(f"grep -q '{expected}' /tmp/page")
    assert guest.root("systemctl show -P NRestarts pvedge-web").strip() == "0"
    guest.tech("sudo systemctl disable --now pvedge-web")


def old_release(guest):
    """Start afresh with the release, and give it enough records to take a while to migrate."""
    guest.root("systemctl stop pvedge; rm -r /opt/pvedge /etc/pvedge /var/lib/pvedge")
    provide(guest, "old")
    guest.tech(INSTALL.format("old"))
    init(guest)
    guest.tech("sudo systemctl start pvedge")
    records_a_minute(guest)
    history = """WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 50000)
        INSERT INTO coarse SELECT 900 * (1000000 + i), 1, 900, i, i, i, 0, 1, 900, i, 0, 0, 0 FROM n
        """
    script = f"import sqlite3; sqlite3.connect('{DATABASE}').executescript('''{history}''')"
    guest.root(f'python3 -c "{script}"')


def upgrade_refused(guest):
    provide(guest, "new")
    pid = guest.root("systemctl show -P MainPID pvedge")
    guest.root(f"chown root {CONFIG}; chmod 600 {CONFIG}")
    said = guest.tech(INSTALL.format("new"), expect=2)
    guest.root(f"chmod 664 {CONFIG}")
    assert "Permission denied" in said
    assert guest.root("systemctl show -P MainPID pvedge") == pid


def upgrade_goes_back(guest):
    """The new release migrates the database, and then fails."""
    provide(guest, "new")
    old, [before] = guest.root("readlink /opt/pvedge/current").strip(), guest.sql(MINUTES)
    folder = "/run/systemd/system/pvedge.service.d"
    check = f"ExecStartPost=/bin/sh -c 'readlink /opt/pvedge/current | grep -q {old}'"
    guest.root(f'mkdir -p {folder}; echo -e "[Service]\\n{check}" > {folder}/fail.conf')
    said = guest.tech(INSTALL.format("new"), expect=1)
    guest.root(f"rm -r {folder}; systemctl daemon-reload; systemctl is-active pvedge")
    assert "is recording again" in said, said
    assert guest.root("readlink /opt/pvedge/current").strip() == old
    assert guest.sql("PRAGMA user_version") == [[[1]]]
    assert_kept(guest, before)


def upgrade_is_cut(guest):
    """In the migration. The next boot finishes it."""
    provide(guest, "new")
    [before] = guest.sql(MINUTES)
    guest.root(f"rm -f {DATABASE}.format-1; sync; systemd-run sh /srv/new/install.sh")
    guest.until(f"[ -s {DATABASE}.format-1.pvedge.partial ]", pause_s=0.05)
    guest.cut()
    guest.boot()
    records_a_minute(guest)
    assert_kept(guest, before)
    old_quarters = "SELECT count(*), sum(mean) FROM coarse WHERE time < 1e9"
    [[[version]], [kept]] = guest.sql("PRAGMA user_version", old_quarters)
    assert (version > 1, kept) == (True, [50_000, 50_000 * 50_001 / 2])
    assert "is installed" in guest.tech(INSTALL.format("new"))
    old_mb, added_mb = sizes_mb(guest, "previous", "current")
    print(f"  The old release takes {old_mb} MB, and the new one adds {added_mb} MB.")
    assert added_mb < 100


STEPS = {
    step.__name__: step
    for step in (
        install, commission, technician, lost_config, early_cut, clock_ahead, import_is_cut, web,
        old_release, upgrade_refused, upgrade_goes_back, upgrade_is_cut, random_cuts,
    )
}  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dir", type=Path, default=Path(".gateway"))
    parser.add_argument("steps", nargs="*", help=" ".join(["build", *STEPS]))
    given = parser.parse_args()
    names, folder = given.steps or ["build", *STEPS], given.dir.resolve()
    if unknown := set(names) - {"build", *STEPS}:
        parser.error(f"there is no step {unknown.pop()}")
    if os.geteuid() or not all(map(shutil.which, ("debootstrap", "qemu-system-x86_64", "mke2fs"))):
        sys.exit(__doc__)
    if "build" in names:
        names.remove("build")
        folder.mkdir(parents=True, exist_ok=True)
        image.build(folder)
    guest = Guest(folder)
    try:
        if names:
            guest.boot()
        for name in names:
            began = time.monotonic()
            STEPS[name](guest)
            print(f"ok {name}: {time.monotonic() - began:.0f} s, {guest.cuts} power cuts so far")
    except AssertionError as error:
        with contextlib.suppress(AssertionError, OSError):
            error.add_note(guest.journal())
        raise
    finally:
        guest.shut_down()


if __name__ == "__main__":
    main()
