#!/usr/bin/env python3
"""Talks to the agent of a guest that boot.sh has started.

run.py NAME <SCRIPT   runs a bash script there as root, after guest/lib.sh, and exits with its status
run.py NAME poweroff  shuts the guest down if it runs, and waits for that
"""
import base64
import os
import signal
import socket
import sys
import time
import uuid
from pathlib import Path

SCRIPT_TIMEOUT = 900  # seconds
POWEROFF_TIMEOUT = 150


def run(guest, script, timeout):
    job = uuid.uuid4().hex.encode()
    with socket.socket(socket.AF_UNIX) as agent:
        agent.settimeout(timeout)
        agent.connect(str(guest / "agent"))
        agent.sendall(job + b" " + base64.b64encode(script.encode()) + b"\n")
        for line in agent.makefile("rb"):
            if line.startswith(job):
                _, status, output = line.split(b" ")
                return int(status), base64.b64decode(output).decode(errors="replace")
    raise ConnectionError("the guest has gone")


def await_agent(guest):
    # What is sent before the agent opens its port is lost.
    for _ in range(30):
        try:
            run(guest, "true", 10)
            return
        except (TimeoutError, BlockingIOError):
            time.sleep(1)
    raise TimeoutError("the guest does not answer")


def is_running(guest):
    # The pid file outlives a crash of the host, so the process must also name it.
    try:
        pid = int((guest / "pid").read_text())
        return bytes(guest / "pid") in Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return False


def power_off(guest):
    if not is_running(guest):
        return
    try:
        run(guest, "(sleep 1; systemctl poweroff) >/dev/null 2>&1 &", 30)
        deadline = time.monotonic() + POWEROFF_TIMEOUT
    except OSError:
        deadline = 0
    while is_running(guest):
        if time.monotonic() > deadline:
            print("the guest does not shut down: pulling the plug", file=sys.stderr)
            os.kill(int((guest / "pid").read_text()), signal.SIGTERM)
        time.sleep(1)


def main():
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["poweroff"]):
        sys.exit(__doc__)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    guest = cache / "dnsrelay-platforms/vm" / sys.argv[1]
    if sys.argv[2:]:
        power_off(guest)
        return
    try:
        await_agent(guest)
        status, output = run(guest, ". /usr/local/sbin/lib.sh\n" + sys.stdin.read(), SCRIPT_TIMEOUT)
    except OSError as error:
        sys.exit(f"FAIL  {error}: see {guest}/console.log")
    print(output, end="")
    sys.exit(status)


main()
