from collections.abc import Iterator

import pytest

from harness import servers


@pytest.fixture(scope="module", params=[1, 4], ids="{}shards".format)
def server(request: pytest.FixtureRequest) -> Iterator[servers.Server]:
    """One Slotwise for all of a file's tests."""
    with servers.Server(servers.slotwise(request.param)) as running:
        yield running
        assert running.process.poll() is None, running.log()


@pytest.fixture(scope="module")
def url(server: servers.Server) -> str:
    return f"redis://127.0.0.1:{server.port}"
