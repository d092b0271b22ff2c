"""A real CUPS server on a private socket. Its queues discard their jobs, and it keeps a copy."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from device_service.api import exports
from tests.api.helpers import wait_until

_SEARCHED = f"{os.environ['PATH']}:/usr/sbin"


class Cups:
    def __init__(self, folder, server):
        self.folder, self.server = folder, server

    def run(self, name, *arguments):
        command = [
            shutil.which(name, path=_SEARCHED),
            "-h",
            str(self.folder / "socket"),
            *arguments,
        ]
        subprocess.run(command, check=True, capture_output=True)

    def add(self, name):
        self.run("lpadmin", "-p", name, "-E", "-v", "file:/dev/null")

    def documents(self):
        return [each.read_bytes() for each in sorted((self.folder / "spool").glob("d0*"))]

    def stop(self):
        """Gives the first job's attributes, which the server rewrites while it runs."""
        self.server.terminate()
        self.server.wait()
        return (self.folder / "spool" / "c00001").read_bytes()


@contextmanager
def cups_server(monkeypatch):
    with tempfile.TemporaryDirectory() as name:  # A socket's path must be short.
        folder = Path(name)
        places = dict.fromkeys(("ServerRoot", "CacheDir", "StateDir"), folder)
        places |= {"RequestRoot": folder / "spool", "TempDir": folder / "spool" / "tmp"}
        places |= {log: folder / log for log in ("AccessLog", "ErrorLog", "PageLog", "Printcap")}
        (folder / "spool" / "tmp").mkdir(parents=True)
        (folder / "files.conf").write_text("".join(f"{k} {v}\n" for k, v in places.items()))
        (folder / "cupsd.conf").write_text(
            f"Listen {folder}/socket\nBrowsing No\nPreserveJobFiles Yes\n"
            "<Policy default>\n<Limit All>\nOrder deny,allow\n</Limit>\n</Policy>\n"
        )
        monkeypatch.setenv("CUPS_SERVER", f"{folder}/socket")
        # A process for each export would take most of a test's time, and has tests of its own.
        monkeypatch.setattr(exports, "run_apart", lambda work, *arguments: work(*arguments))
        command = ["-f", "-c", folder / "cupsd.conf", "-s", folder / "files.conf"]
        with subprocess.Popen([shutil.which("cupsd", path=_SEARCHED), *command]) as server:
            try:
                wait_until((folder / "socket").exists)
                yield Cups(folder, server)
            finally:
                server.terminate()
