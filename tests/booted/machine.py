"""A Debian 12 virtual machine with systemd, no network, and a USB serial adapter plugged in."""

import base64
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

from tests.support.processes import ROOT

RELEASED = "1f6fde1"  # the version that is upgraded
_PACKAGES = (
    "systemd-sysv udev dbus kmod sudo e2fsprogs python3-venv libusb-1.0-0 linux-image-amd64 "
    "initramfs-tools"
)
_HOST_SOURCES = Path("/etc/apt/sources.list.d/debian.sources")
_FILES = {
    "etc/hostname": "scanner\n",
    "etc/hosts": "127.0.0.1 localhost scanner\n",
    "etc/fstab": "/dev/vda / ext4 defaults 0 1\n",
    # pip reads a false `no-build-isolation` as the flag being given.
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /wheels\nno-build-isolation = false\n",
    # A line of base64 comes in. A line with the exit code and the output in base64 goes out.
    "usr/local/sbin/obey": """#!/bin/bash
exec 3<>/dev/virtio-ports/test
echo ready >&3
while read -r line <&3; do
    bash -ec "$(base64 -d <<<"$line")" >/run/obeyed 2>&1 </dev/null 3<&-
    echo "$? $(base64 -w0 /run/obeyed)" >&3
done
""",
    "etc/systemd/system/obey.service": "[Unit]\nStartLimitIntervalSec=0\n[Service]\n"
    "ExecStart=/usr/local/sbin/obey\nRestart=always\n[Install]\nWantedBy=multi-user.target\n",
    # An emulated processor needs a quarter of an hour to unpack scipy, so its environments borrow.
    "usr/local/bin/borrowing-python": """#!/bin/sh -e
python3 "$@" --without-pip
cd "$3"/lib/*/site-packages
echo /opt/lender/lib/*/site-packages >borrowed.pth
""",
}


def _run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, **options)


class Machine:
    def __init__(self, folder):
        self._folder, self._tree = folder, folder / "tree"
        self._qemu = self._port = None

    def build(self, shared_files):
        """With this checkout in /src/new, the released one in /src/old, and the files in /srv."""
        tree = self._tree
        sources = [_HOST_SOURCES] * _HOST_SOURCES.exists()
        modules = "virtio_pci virtio_blk virtio_console ext4 crc32c_generic"
        _run(
            *("mmdebstrap", "--quiet", "--variant=apt", f"--include={_PACKAGES}"),
            '--essential-hook=cd "$1"; mkdir -p etc/initramfs-tools/conf.d; '
            "cd etc/initramfs-tools; "
            f'echo MODULES=list >conf.d/small; printf "%s\\n" {modules} >modules',
            "--dpkgopt=force-confold",
            *("bookworm", tree, *sources),
        )
        for name, text in _FILES.items():
            (tree / name).write_text(text)
            (tree / name).chmod(0o755 if text.startswith("#!") else 0o644)
        listed = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT)
        for name in listed.decode().splitlines():
            (tree / "src/new" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tree / "src/new" / name)
        (tree / "src/old").mkdir()
        released = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
        _run("tar", "-x", "-C", tree / "src/old", input=released)
        for path in shared_files:
            shutil.copy(path, tree / "srv")

        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        wanted = [*project["dependencies"], "pyusb", "setuptools", "wheel"]
        download = ("download", "-q", "--only-binary=:all:", "--python-version=3.11", "-d")
        _run(
            sys.executable,
            "-m",
            "pip",
            *download,
            tree / "wheels",
            "-c",
            ROOT / "constraints.txt",
            *wanted,
        )
        for command in (
            ["python3", "-m", "venv", "/opt/lender"],
            ["/opt/lender/bin/pip", "install", "-qU", *wanted],
            ["systemctl", "--quiet", "enable", "obey"],
            ["systemctl", "--quiet", "mask", "apt-daily.timer", "apt-daily-upgrade.timer"],
        ):
            _run("chroot", tree, *command, env={"PATH": "/usr/sbin:/usr/bin"})
        _run("mke2fs", "-q", "-t", "ext4", "-d", tree, self._folder / "disk", "6G")

    def boot(self):
        (address := self._folder / "port").unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as receiver:
            receiver.bind(str(address))
            receiver.listen()
            receiver.settimeout(30)
            options = f"""
                -nodefaults -display none -nic none -accel tcg -cpu Nehalem -m 2G
                -kernel {next(self._tree.glob("boot/vmlinuz-*"))}
                -initrd {next(self._tree.glob("boot/initrd.img-*"))}
                -drive if=virtio,format=raw,file={self._folder}/disk -device virtio-rng-pci
                -serial file:{self._folder}/console
                -chardev socket,id=test,path={address}
                -device virtio-serial -device virtserialport,chardev=test,name=test
                -chardev null,id=adapter
                -device qemu-xhci -device usb-serial,chardev=adapter,always-plugged=on
            """.split()
            kernel = "root=/dev/vda console=ttyS0 mitigations=off"
            self._qemu = subprocess.Popen(["qemu-system-x86_64", *options, "-append", kernel])
            with receiver.accept()[0] as connection:
                connection.settimeout(900)
                self._port = connection.makefile("rwb")
        assert self._port.readline() == b"ready\n"

    def cut_power(self):
        if self._qemu is not None:
            self._qemu.kill()
            self._qemu.wait()

    def attempt(self, script):
        """The exit code and the output of a script that root runs."""
        self._port.write(base64.b64encode(script.encode()) + b"\n")
        self._port.flush()
        code, _, output = self._port.readline().partition(b" ")
        return int(code), base64.b64decode(output).decode(errors="replace").strip()

    def run(self, script, code=0):
        got, output = self.attempt(script)
        assert got == code, f"{script}\n{output}\n{self.attempt('journalctl -n 40')[1]}"
        return output

    def wait_until(self, script, timeout_s=240):
        end_s = time.monotonic() + timeout_s
        while self.attempt(script)[0] and time.monotonic() < end_s:
            time.sleep(2)
        return self.run(script)
