"""The gateway in QEMU: software emulation, one core, 1 GB, no network card, a USB serial port."""

import base64
import contextlib
import json
import os
import re
import shlex
import socket
import struct
import subprocess
import threading
import time
from datetime import UTC, datetime

from pymodbus.framer import FramerRTU

PATIENCE_S = 400
REGISTER = 1234  # what the device on the serial line holds


class Guest:
    def __init__(self, folder):
        self.folder, self.cuts = folder, 0
        self._qemu = None

    def boot(self, clock_error_s=0):
        clock = datetime.fromtimestamp(time.time() + clock_error_s, UTC)
        self._console, console = socket.socketpair()
        line, adapter = socket.socketpair()
        command = f"""qemu-system-x86_64 -accel tcg -cpu Nehalem -smp 1 -m 1024 -nic none
            -display none -vga none -monitor none -rtc base={clock:%Y-%m-%dT%H:%M:%S}
            -kernel debian/vmlinuz -initrd debian/initrd.img
            -append 'root=/dev/vda ro console=ttyS0 quiet mitigations=off no_timer_check'
            -drive file=disk.img,format=raw,if=virtio
            -chardev socket,id=console,fd={console.fileno()},logfile=console.log,logappend=on
            -serial chardev:console -chardev socket,id=line,fd={adapter.fileno()}
            -device qemu-xhci -device usb-serial,chardev=line,serial=FT1234"""
        with console, adapter:
            ends = (console.fileno(), adapter.fileno())
            self._qemu = subprocess.Popen(shlex.split(command), cwd=self.folder, pass_fds=ends)
        threading.Thread(target=_answer_modbus, args=(line,), daemon=True).start()
        self._hear(rb"root@gateway:~# ")

    def cut(self):
        """Whatever the guest has not written to its disk is lost."""
        self._qemu.kill()
        self._qemu.wait()
        self._console.close()
        self.cuts += 1

    def shut_down(self):
        if self._qemu and self._qemu.poll() is None:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                self._console.sendall(b"\x03\nsync; echo o > /proc/sysrq-trigger\n")
                self._qemu.wait(30)
            self._qemu.kill()

    def root(self, command, expect=0):
        """Gives what it printed. With `expect` None, any exit status will do."""
        mark, text = os.urandom(4).hex(), base64.encodebytes(command.encode()).decode()
        line = f'c=$(base64 -d <<<"{text}"); echo {mark}"<"; eval "$c"; echo {mark}">$?."\n'
        self._console.sendall(line.encode())
        found = self._hear(rf"{mark}<\r*\n(.*){mark}>(\d+)\.".encode())
        said = found[1].decode(errors="replace").replace("\r", "")
        assert expect in (None, int(found[2])), f"{command} ended with {int(found[2])}:\n{said}"
        return said

    def tech(self, command, expect=0):
        """As a technician who has just logged in. Lines are joined, to undo their wrapping."""
        said = self.root(f"runuser -l tech -c {shlex.quote(command)} </dev/null", expect)
        return " ".join(said.split())

    def sql(self, *queries):
        as_service = "setpriv --reuid pvedge --regid pvedge --clear-groups"
        said = self.root(f"{as_service} python3 -S /srv/inside.py sql {shlex.join(queries)}")
        return json.loads(said.splitlines()[-1])

    def journal(self):
        self._console.sendall(b"\x03")  # a command may still be waiting
        time.sleep(2)
        return self.root("journalctl -b -n 40 -u 'pvedge*' -u 'run-*' -u systemd-timesyncd")

    def until(self, condition, pause_s=2):
        self.root(f"until {condition}; do sleep {pause_s}; done")

    def _hear(self, pattern):
        heard, ends_at = b"", time.monotonic() + PATIENCE_S
        while not (found := re.search(pattern, heard, re.DOTALL)):
            self._console.settimeout(max(ends_at - time.monotonic(), 0.01))
            chunk = b""
            with contextlib.suppress(TimeoutError):
                chunk = self._console.recv(65536)
            assert chunk, f"No answer after:\n{heard[-3000:].decode(errors='replace')}"
            heard += chunk
        return found


def _answer_modbus(line):
    """A device at the far end of the adapter, which answers a read of one register."""
    reply = struct.pack(">BBBH", 1, 3, 2, REGISTER)
    reply += FramerRTU.compute_CRC(reply).to_bytes(2)
    with contextlib.suppress(OSError), line:
        while line.recv(8, socket.MSG_WAITALL):
            line.sendall(reply)
