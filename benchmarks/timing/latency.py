"""`scaling --bind` with ten clients, each in a network namespace, 5 ms each way from the server.

It needs root and iproute2. Every Ethernet frame passes through this process, which holds it back;
that works in kernels without netem too.
"""

import contextlib
import csv
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from harness import ENVIRONMENT, PARETOLAB, table

PCS, SERVER, EVALUATIONS, SECONDS = 10, "10.77.0.1:5555", 1600, 0.05
# Makes a TAP device in its namespace, and hands it over through the socket that is its input.
MAKE_TAP = """
import fcntl, os, socket, struct
tap, set_interface, plain_frames = os.open("/dev/net/tun", os.O_RDWR), 0x400454CA, 0x1002
fcntl.ioctl(tap, set_interface, struct.pack("16sH", b"eth0", plain_frames))
socket.send_fds(socket.socket(fileno=0), [b"."], [tap])
"""


@contextlib.contextmanager
def host(number: int) -> Iterator[tuple[list[str], int]]:
    """The prefix for its commands, and the descriptor of its one link."""
    name = f"paretolab-{uuid.uuid4().hex[:8]}"
    prefix = ["ip", "netns", "exec", name]
    with contextlib.ExitStack() as stack:
        subprocess.run(["ip", "netns", "add", name], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        ours, theirs = map(stack.enter_context, socket.socketpair())
        subprocess.run([*prefix, sys.executable, "-c", MAKE_TAP], stdin=theirs, check=True)
        [tap] = socket.recv_fds(ours, 1, 1)[1]
        stack.callback(os.close, tap)
        set_up = f"addr add 10.77.0.{number}/24 dev eth0\nlink set eth0 up"
        subprocess.run(["ip", "-n", name, "-batch", "-"], input=set_up.encode(), check=True)
        yield prefix, tap


def switch(taps: list[int], delay: float, server: subprocess.Popen[bytes]) -> None:
    """Passes frames on, each `delay` later, until the server ends."""
    held: deque[tuple[float, int, bytes]] = deque()
    ports: dict[bytes, int] = {}
    while server.poll() is None:
        wait = max(0.0, held[0][0] - time.monotonic()) if held else 0.1
        for tap in select.select(taps, [], [], wait)[0]:
            held.append((time.monotonic() + delay, tap, frame := os.read(tap, 2048)))
            ports[frame[6:12]] = tap
        while held and held[0][0] <= time.monotonic():
            _, source, frame = held.popleft()
            for tap in [ports[frame[:6]]] if frame[:6] in ports else {*taps} - {source}:
                os.write(tap, frame)


def measure(delay: float) -> list[str]:
    with contextlib.ExitStack() as stack:
        hosts = [stack.enter_context(host(number)) for number in range(1, PCS + 2)]
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        study = f"scaling zdt1 --bind {SERVER} --no-announce --clients {PCS} --no-surrogate"
        study += f" --delay {SECONDS} --population 160 --evaluations {EVALUATIONS} --out ."
        commands = [study] + [f"client {SERVER} --slots 1"] * PCS
        processes = []
        for (prefix, _), command in zip(hosts, commands, strict=True):
            arguments = [*prefix, *PARETOLAB, *command.split()]
            process = subprocess.Popen(
                arguments, cwd=folder, env=ENVIRONMENT, stdout=subprocess.DEVNULL
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.terminate)
        switch([tap for _, tap in hosts], delay, processes[0])
        [row] = csv.DictReader(Path(folder, "scaling.csv").read_text("utf-8").splitlines())
    efficiency = EVALUATIONS * SECONDS / PCS / float(row["seconds"])
    return [f"{1000 * delay:g} ms", f"{float(row['seconds']):.2f}", f"{efficiency:.2f}"]


if __name__ == "__main__":
    table(["delay each way", "seconds", "efficiency"], map(measure, (0, 0.005)))
