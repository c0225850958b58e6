"""The Debian PC that `.ci/systemd` has built, under QEMU. Its one link leads to the test."""

import contextlib
import shlex
import socket
import subprocess
import time

import psutil

from support.lab import PATIENCE
from support.network import run_quietly

TESTS_HOST, PCS_HOST = "10.77.0.1", "10.77.0.2"
SHELL_PORT = 2000
KERNELS_OPTIONS = (
    "root=/dev/nvme0n1 rw rootwait console=ttyS0 quiet mitigations=off cryptomgr.notests"
)


class EmulatedPc:
    def __init__(self, folder):
        assert [*psutil.net_if_addrs()] == ["lo"], "run this through .ci/systemd"
        link = f"tuntap add pc mode tap\naddress add {TESTS_HOST}/24 dev pc\nlink set pc up"
        run_quietly("ip", "-batch", "-", input=link)
        options = {
            "-accel": "tcg",
            "-cpu": "Nehalem",  # the oldest that numpy takes, and so the quickest to emulate
            "-m": "1G",
            "-display": "none",
            "-serial": f"file:{folder / 'console.log'}",
            "-kernel": folder / "vmlinuz",
            "-append": KERNELS_OPTIONS,
            "-drive": f"file={folder / 'disk'},format=raw,if=none,id=disk,cache=unsafe",
            "-device": "nvme,drive=disk,serial=1",
            "-nic": "tap,ifname=pc,script=no,downscript=no,model=virtio-net-pci",
        }
        words = [word for option in options.items() for word in option]
        self._qemu = subprocess.Popen(["qemu-system-x86_64", "-nodefaults", *words])

    def run(self, script, status=0):
        """Run a script as root, and return its output. With a status of None, any will do."""
        with socket.create_connection((PCS_HOST, SHELL_PORT), PATIENCE) as shell:
            shell.sendall(f"bash -ec {shlex.quote(script)} </dev/null; echo status $?\n".encode())
            shell.shutdown(socket.SHUT_WR)
            with shell.makefile(encoding="utf-8") as answer:
                output, _, found = answer.read().rpartition("status ")
        assert status is None or found.strip() == str(status), output
        return output.strip()

    def run_as(self, account, script, status=0):
        """The same in a login shell of that account."""
        staying = f"{script}\nexit"  # like a person's shell, it does not give way to its command
        return self.run(f"runuser --login {account} --command {shlex.quote(staying)}", status)

    def wait_for(self, script):
        """Wait until it succeeds, and return its output. Tries are few, or they would be load."""
        return self.run(f"until {script}; do sleep 3; done 2>/dev/null")

    def wait_for_boot(self):
        deadline = time.monotonic() + PATIENCE
        while True:
            with contextlib.suppress(OSError):
                if self.run("[ -e /run/earlier-boot ] || echo booted", status=None):
                    return
            assert self._qemu.poll() is None and time.monotonic() < deadline
            time.sleep(3)

    def reboot(self):
        self.run("touch /run/earlier-boot; systemctl reboot", status=None)
        self.wait_for_boot()

    def close(self):
        self._qemu.kill()
        self._qemu.wait()
