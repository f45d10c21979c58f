"""What the steps need inside the guest. It runs on the guest's own Python."""

import json
import math
import socket
import sqlite3
import struct
import sys
import time

NTP_EPOCH = 2_208_988_800


def ntp(error_s):
    """Serves on loopback the time that this clock has now, less its error."""
    origin = time.time() - float(error_s) - time.monotonic() + NTP_EPOCH
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 123))
        while True:
            request, client = server.recvfrom(512)
            now = struct.pack(">Q", int((origin + time.monotonic()) * 2**32))
            head = struct.pack(">BBbbII4s", 0x24, 1, 4, -20, 0, 0, b"TEST")
            server.sendto(head + now + request[40:48] + now + now, client)


def sql(*queries):
    """Prints the rows of each query."""
    database = sqlite3.connect("file:/var/lib/pvedge/pvedge.db?mode=ro", uri=True, timeout=60)
    print(json.dumps([database.execute(query).fetchall() for query in queries]))


def fetch(path):
    from urllib.request import urlopen  # slow to load, and `sql` is run far more often

    sys.stdout.buffer.write(urlopen(f"http://127.0.0.1:8080{path}").read())


def history(minutes):
    """Prints a CSV file of clear days, which ends the day before yesterday."""
    end = (int(time.time()) // 86400 - 1) * 86400
    print("time,poa,ac_power,t_mod")
    for stamp in range(end - 60 * int(minutes), end, 60):
        poa = max(0, -1000 * math.cos(stamp / 86400 * math.tau))
        when = time.strftime("%Y-%m-%d %H:%M", time.gmtime(stamp))
        print(f"{when},{poa:.1f},{4.5 * poa:.1f},{10 + poa / 40:.2f}")


if __name__ == "__main__":
    {"ntp": ntp, "sql": sql, "fetch": fetch, "history": history}[sys.argv[1]](*sys.argv[2:])
