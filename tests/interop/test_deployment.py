"""Real servers' configuration files, the Debian package, and installing with Cargo."""

import os
import shlex
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import servers
from harness.resp import PATIENCE_SECONDS, Client

PROJECT = Path(__file__).parents[2]
UNIT = "lib/systemd/system/slotwise.service"
NOBODY = 65534
UNPRIVILEGED = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}


def run(*command, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def settings_of(client):
    words = [item.data.decode() for item in client.call("CONFIG", "GET", "*").items]
    return dict(zip(words[::2], words[1::2], strict=True))


@pytest.fixture(scope="module")
def root():
    """The package, unpacked where any user can reach it."""
    with tempfile.TemporaryDirectory() as folder:
        binaries = servers.slotwise(1).binary.parent
        package = run(PROJECT / "scripts/package", "--binaries", binaries, "--output", folder)
        run("dpkg-deb", "--raw-extract", package.strip(), f"{folder}/root")
        os.chmod(folder, 0o755)
        yield Path(folder, "root")


@pytest.fixture
def home():
    """A folder of the user that the server runs as."""
    with tempfile.TemporaryDirectory() as folder:
        give_away(folder)
        yield Path(folder)


def give_away(path):
    if UNPRIVILEGED:
        os.chown(path, NOBODY, NOBODY)


@pytest.mark.parametrize("program", servers.references(), ids=lambda program: program.name)
def test_every_directive_of_a_real_server_is_taken_at_its_default(start, program, tmp_path):
    with start(program).client() as client:
        settings = settings_of(client)
    assert len(settings) > 150
    path = tmp_path / "all.conf"
    path.write_text("".join(f'{name} "{value}"\n' for name, value in settings.items()))
    assert "is valid" in run(servers.slotwise(1).binary, "--check-config", path)


def test_debians_file_runs_a_daemon_without_root_and_redis_reads_its_rewrite(root, home):
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    stock, path = run(*as_root, "cat", "/etc/redis/redis.conf"), home / "redis.conf"
    path.write_text(stock)
    give_away(path)
    port = servers.free_port()
    places = ["--port", str(port), "--dir", home, "--pidfile", "pid", "--logfile", "log"]
    run(root / "usr/bin/slotwise", path, *places, cwd=home, **UNPRIVILEGED)
    with Client(port, 2) as client:
        try:
            assert os.stat(f"/proc/{int((home / 'pid').read_text())}").st_uid != 0
            assert (home / "log").read_text().count("mean nothing here") == 1
            client.call("CONFIG", "SET", "maxmemory", "5mb", "hz", "20", "save", "9 9 8 8")
            assert client.call("CONFIG", "REWRITE").data == b"OK"
        finally:
            run("redis-cli", "-p", str(port), "shutdown", "nosave")

    def comments(text):
        return [line for line in text.splitlines() if line.startswith("#")]

    assert comments(path.read_text())[:-1] == comments(stock)
    redis = shutil.which("redis-server")
    script = home / "redis"
    script.write_text(f'#!/bin/sh\nexec {redis} {path} --daemonize no --logfile "" "$@"\n')
    script.chmod(0o755)
    with servers.Server(servers.Program("Redis", script)) as server, server.client() as client:
        settings = settings_of(client)
    assert (settings["maxmemory"], settings["hz"]) == (str(5 << 20), "20")


def test_the_units_command_notifies_readiness_without_root(root, home):
    lines = (root / UNIT).read_text().splitlines()
    (command,) = (line.removeprefix("ExecStart=") for line in lines if "ExecStart=" in line)
    words = [f"{root}{word}" if word.startswith("/") else word for word in shlex.split(command)]
    give_away(words[1])
    port = str(servers.free_port())
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{home}")
        manager.settimeout(PATIENCE_SECONDS)
        with subprocess.Popen(
            [*words, "--port", port, "--dir", home],
            env={"NOTIFY_SOCKET": f"@{home}"},
            cwd=home,
            **UNPRIVILEGED,
        ) as server:
            try:
                while b"READY=1" not in manager.recv(256):
                    pass
                assert run(root / "usr/bin/slotwise-cli", "-p", port, "ping") == "PONG\n"
            finally:
                server.terminate()
        assert b"STOPPING=1" in manager.recv(256)
    assert server.returncode == 0
    assert (home / "dump.rdb").exists()


def test_the_package_is_whole_and_systemd_finds_its_unit_sound(root, tmp_path):
    run("md5sum", "--check", "DEBIAN/md5sums", cwd=root)
    assert "libc6" in (root / "DEBIAN/control").read_text()
    for script in ["postinst", "prerm", "postrm"]:
        run("sh", "-n", root / "DEBIAN" / script)
    unit = tmp_path / "slotwise.service"
    unit.write_text((root / UNIT).read_text().replace("=/usr/bin", f"={root}/usr/bin"))
    run("systemd-analyze", "verify", "--recursive-errors=no", unit)
    run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


def test_installing_makes_the_folder_for_the_data_without_systemd(root, tmp_path):
    (tmp_path / "etc/slotwise").mkdir(parents=True)
    for name in ["getent", "chown", "deb-systemd-helper"]:
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@"\n')
        (tmp_path / name).chmod(0o755)
    variables = {"DPKG_ROOT": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    data, install = tmp_path / "var/lib/slotwise", [root / "DEBIAN/postinst", "configure"]
    assert f"chown slotwise:slotwise {data}\n" in run(*install, env=variables)
    assert data.stat().st_mode & 0o777 == 0o750
    assert "chown" not in run(*install, "0.1.0", env=variables)


def test_cargo_install_from_git_finds_only_one_package():
    """Cargo searches the whole repository, and with two it wants the user to name one."""
    assert run("git", "ls-files", "*Cargo.toml", cwd=PROJECT).split() == ["Cargo.toml"]
