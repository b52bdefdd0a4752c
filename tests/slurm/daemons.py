"""A private Slurm on loopback, for as long as a `with` block lasts."""

import getpass
import ipaddress
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import psutil

from tests.support.batch import until


def ask(*command: str) -> list[str]:
    """The words that a Slurm command prints."""
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def queue() -> list[str]:
    """The ids of the jobs that wait, run or are ending."""
    return ask("squeue", "--noheader", "--format=%i")


def exposed(process: psutil.Process) -> list[str]:
    """The addresses beyond loopback at which a process and its children listen."""
    return [
        link.laddr.ip
        for member in (process, *process.children(recursive=True))
        for link in member.net_connections()
        if link.status == psutil.CONN_LISTEN and not ipaddress.ip_address(link.laddr.ip).is_loopback
    ]


@contextmanager
def slurm() -> Iterator[None]:
    """Inside, Slurm's commands talk to this one alone."""
    address = socket.gethostbyname(socket.gethostname())
    assert ipaddress.ip_address(address).is_loopback, (
        f"Slurm would listen at {address}; give this host's name a loopback address in /etc/hosts"
    )
    with ExitStack() as stack:
        # Not pytest's folder: a socket's path must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        _configure(folder, address)
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH"))}
        own = {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": f"{kept['PATH']}:/usr/sbin"}
        stack.enter_context(mock.patch.dict(os.environ, kept | own, clear=True))

        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        socket_file = folder / "munge.socket"
        munge = ("munged", "--foreground", "--force", f"--socket={socket_file}", *files)
        daemons = [stack.enter_context(_daemon(folder, *munge))]
        until(socket_file.exists, *daemons)
        daemons.append(stack.enter_context(_daemon(folder, "slurmctld", "-D", "-i")))
        daemons.append(stack.enter_context(_daemon(folder, "slurmd", "-D")))
        until(lambda: ask("sinfo", "--noheader", "--format=%t") == ["idle"], *daemons)
        stack.callback(_drain)
        assert not [at for daemon in daemons for at in exposed(psutil.Process(daemon.pid))]
        yield


def _configure(folder: Path, address: str) -> None:
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        ports = {"controller_port": first.getsockname()[1], "node_port": second.getsockname()[1]}
    recipe = Path(__file__).with_name("slurm.conf").read_text()
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    (folder / "slurm.conf").write_text(
        recipe.format(host=host, address=address, user=user, folder=folder, **ports)
    )
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2 would need systemd.
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()


@contextmanager
def _daemon(folder: Path, *command: str) -> Iterator[subprocess.Popen[bytes]]:
    assert shutil.which(command[0]), f"{command[0]} is missing; `make slurm` installs it"
    log = folder / f"{command[0]}.log"
    with log.open("wb") as file:
        # In a session of its own, it outlasts Ctrl-C and can still end the jobs.
        process = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        print(log.read_text()[-2000:])  # pytest shows it after a failure.


def _drain() -> None:
    """Jobs would outlive the daemons."""
    if jobs := queue():
        ask("scancel", *jobs)
        until(lambda: not queue())
