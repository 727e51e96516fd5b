import subprocess
from contextlib import ExitStack

import pytest

from harness import servers

CURVE = "ec -pkeyopt ec_paramgen_curve:P-256"
EXTENSIONS = {
    "server": "keyUsage = digitalSignature, keyEncipherment\nnsCertType = server",
    "client": "keyUsage = digitalSignature, keyEncipherment\nnsCertType = client",
}


@pytest.fixture
def start():
    """Starts a program with more flags. It runs until the test ends."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(
            servers.Server(*arguments, **options)
        )


@pytest.fixture
def references(start):
    # Real servers end a blocking command's wait on a tick of their cron.
    return [start(program, "--hz", "500") for program in servers.references()]


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """With OpenSSL 3.0, the certificates that have no extensions are of version 1."""
    path = tmp_path_factory.mktemp("tls")

    def openssl(line):
        subprocess.run(["openssl", *line.split()], cwd=path, capture_output=True, check=True)

    def request(name, key, flags=""):
        openssl(f"req -new -newkey {key} -nodes -subj /CN={name} -keyout {name}.key {flags}")

    for name, key in [("ca", "rsa:2048"), ("lone", CURVE)]:
        request(name, key, f"-x509 -out {name}.crt")
    keys = {"bare": "rsa:2048", "edwards": "ed25519", "server": CURVE, "client": CURVE}
    for name, key in keys.items():
        request(name, key, "-out request")
        (path / "extensions").write_text(EXTENSIONS.get(name, ""))
        flags = "-extfile extensions" if name in EXTENSIONS else ""
        openssl(f"x509 -req -in request -CA ca.crt -CAkey ca.key -out {name}.crt {flags}")
    (path / "trusted").mkdir()
    (path / "trusted/ca.crt").write_bytes((path / "ca.crt").read_bytes())
    openssl("rehash trusted")
    return path


def pytest_report_header():
    return [f"reference: {program.binary}" for program in servers.references()]
