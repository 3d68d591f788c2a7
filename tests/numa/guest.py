"""A real Linux on an emulated machine, which runs shell commands."""

import json
import re
import shutil
import subprocess
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from machines import Hardware

# A guest that has not answered by then is taken to hang.
PATIENCE_SECONDS = 420


@dataclass
class Answer:
    code: int
    stdout: str
    stderr: str

    def json_lines(self) -> list[Any]:
        return [json.loads(line) for line in self.stdout.splitlines()]


def pack_root(programs: dict[str, Path], archive: Path) -> None:
    """Writes a root file system with `programs` in /bin, and the libraries that they load."""
    root = archive.with_suffix("")
    shutil.rmtree(root, ignore_errors=True)
    for folder in ["bin", "dev", "proc", "sys", "tmp"]:
        (root / folder).mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("init.sh"), root / "init")
    (root / "init").chmod(0o755)
    for name, program in programs.items():
        shutil.copy(program, root / "bin" / name)
        listing = subprocess.run(["ldd", program], capture_output=True, text=True, check=False)
        for library in re.findall(r"(/\S+) \(0x", listing.stdout):
            copy = root / library.lstrip("/")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(library, copy)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    with archive.open("wb") as file:
        cpio = ["cpio", "--quiet", "--create", "--format=newc", "--owner=0:0"]
        subprocess.run(cpio, input=names.encode(), stdout=file, cwd=root, check=True)


class Guest:
    """Boots on creation, and is switched off at the end of its `with` block."""

    def __init__(self, hardware: Hardware, kernel: Path, root: Path, console: Path) -> None:
        self.console = console
        command = ["qemu-system-x86_64", "-machine", "q35", "-cpu", "Haswell", "-nic", "none"]
        # One host thread for all CPUs, so that one that spins hands over to the next at once.
        command += ["-accel", "tcg,thread=single", "-display", "none", "-monitor", "none"]
        command += ["-no-reboot", "-kernel", str(kernel), "-initrd", str(root)]
        command += ["-append", "console=ttyS0 panic=-1 mitigations=off nosoftlockup"]
        command += ["-serial", f"file:{console}", "-serial", "stdio", *hardware.qemu_options()]
        with console.with_suffix(".qemu").open("wb") as log:
            self.qemu = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        self._exchange("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.qemu.kill()
        self.qemu.wait()

    def run(self, line: str, expect: int | None = 0) -> Answer:
        """Runs one line of shell, which must exit with `expect` unless that is None."""
        code, *lengths = map(int, self._exchange(line + "\n").split())
        assert self.qemu.stdout
        stdout, stderr = (self.qemu.stdout.read(length).decode() for length in lengths)
        assert expect in (None, code), f"`{line}` exited with {code}:\n{stderr}"
        return Answer(code, stdout, stderr)

    def _exchange(self, request: str) -> bytes:
        assert self.qemu.stdin and self.qemu.stdout
        watchdog = threading.Timer(PATIENCE_SECONDS, self.qemu.kill)
        watchdog.start()
        try:
            self.qemu.stdin.write(request.encode())
            self.qemu.stdin.flush()
            reply = self.qemu.stdout.readline()
        finally:
            watchdog.cancel()
        if not reply:
            raise ConnectionError(f"the guest stopped at `{request.strip()}`; see {self.console}")
        return reply
