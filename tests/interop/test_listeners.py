"""Redis's own tools reach the server over TLS and a Unix socket, with OpenSSL's certificates."""

import shlex
import subprocess

import pytest
import redis

from harness import servers
from harness.resp import PATIENCE_SECONDS


def run(line, folder):
    return subprocess.run(
        shlex.split(line), cwd=folder, capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )


@pytest.fixture
def folder(certificates):
    return certificates


@pytest.fixture
def serve(start, folder):
    """Starts a server with TLS, and gives that port."""

    def serve(program, name, flags):
        port = servers.free_port()
        own = f"--tls-port {port} --tls-cert-file {name}.crt --tls-key-file {name}.key {flags}"
        start(program, *own.split(), folder=folder)
        return port

    return serve


def tool_flags(port, name, authority="ca"):
    identity = f"--cert {name}.crt --key {name}.key" if name else ""
    return f"-p {port} --tls --cacert {authority}.crt {identity}"


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("bare", "--tls-ca-cert-file ca.crt --tls-protocols TLSv1.2"),
        ("server", "--tls-ca-cert-dir trusted --tls-protocols TLSv1.3"),
    ],
)
def test_the_same_certificates_are_let_in_as_by_redis(serve, folder, name, flags):
    for program in [servers.redis(), servers.slotwise(2)]:
        port = serve(program, name, flags)
        let_in = [
            client
            for client in ["bare", "edwards", "client", "server", "lone", ""]
            if run(f"redis-cli {tool_flags(port, client)} PING", folder).stdout == "PONG\n"
        ]
        assert let_in == ["bare", "edwards", "client"], program.name


@pytest.mark.parametrize("version", ["TLSv1.2", "TLSv1.3"])
def test_our_client_takes_certificates_of_version_1_at_both_ends(serve, folder, version):
    program = servers.slotwise(1)
    port = serve(program, "bare", f"--tls-ca-cert-file ca.crt --tls-protocols {version}")
    client = f"{program.binary.with_name('slotwise-cli')} -p {port} --tls --insecure"
    assert run(f"{client} --cert bare.crt --key bare.key PING", folder).stdout == "PONG\n"
    mismatched = run(f"{client} --cert client.crt --key bare.key PING", folder)
    assert "bare.key is not the certificate's key" in mismatched.stderr


def test_one_self_signed_certificate_serves_all_three_ends(serve, folder):
    port = serve(servers.slotwise(1), "lone", "--tls-ca-cert-file lone.crt")
    assert run(f"redis-cli {tool_flags(port, 'lone', 'lone')} PING", folder).stdout == "PONG\n"


@pytest.mark.parametrize("api", ["io_uring", "epoll"])
def test_the_benchmark_and_redis_py_work_over_both(serve, folder, api):
    path = folder / f"{api}.sock"
    flags = f"--tls-ca-cert-file ca.crt --unixsocket {path} --multiplexing-api {api}"
    port = serve(servers.slotwise(2), "bare", flags)
    for way in [tool_flags(port, "client"), f"-s {path}"]:
        benchmark = run(f"redis-benchmark {way} -c 8 -n 800 -P 4 -t set,get,incr -q", folder)
        assert (benchmark.returncode, benchmark.stderr) == (0, "")
    assert run(f"redis-cli -s {path} GET counter:__rand_int__", folder).stdout == "1600\n"

    secure = redis.Redis(
        "127.0.0.1",
        port,
        ssl=True,
        ssl_ca_certs=str(folder / "ca.crt"),
        ssl_certfile=str(folder / "bare.crt"),
        ssl_keyfile=str(folder / "bare.key"),
        ssl_check_hostname=False,
    )
    with secure, redis.Redis(unix_socket_path=str(path)) as local, secure.pubsub() as listener:
        value = bytes(range(256)) * 8192
        assert secure.set("large", value)
        assert local.get("large") == secure.get("large") == value
        assert local.client_info()["flags"] == "U"
        listener.subscribe("news")
        assert listener.get_message(timeout=PATIENCE_SECONDS)["type"] == "subscribe"
        local.publish("news", value)
        assert listener.get_message(timeout=PATIENCE_SECONDS)["data"] == value
