"""redis-py and redis-cli, with a password and with users."""

import subprocess

import pytest
import redis
from redis.exceptions import AuthenticationError, NoPermissionError

from harness import servers

PASSWORD = "the default's password"


@pytest.fixture(params=[1, 4], ids="{}shards".format)
def locked(start, request):
    return start(servers.slotwise(request.param), "--requirepass", PASSWORD)


@pytest.mark.parametrize("protocol", [2, 3], ids="RESP{}".format)
def test_redis_py_manages_a_user_and_logs_in_as_it(locked, protocol):
    def connect(**options):
        return redis.Redis(
            "127.0.0.1",
            locked.port,
            protocol=protocol,
            decode_responses=True,
            retry=None,
            **options,
        )

    for options in [{}, {"password": "wrong"}]:
        with connect(**options) as stranger, pytest.raises(AuthenticationError):
            stranger.get("a")

    with connect(password=PASSWORD) as admin, connect(username="ann", password="pw") as ann:
        admin.acl_log_reset()
        assert admin.acl_setuser(
            "ann",
            enabled=True,
            passwords=["+pw"],
            commands=["+get", "+set", "+acl|whoami"],
            keys=["cache:*"],
            selectors=[("+get", "%R~shared:*")],
        )
        assert admin.acl_getuser("ann")["keys"] == ["~cache:*"]
        assert (ann.acl_whoami(), ann.set("cache:1", 1), ann.get("shared:1")) == ("ann", True, None)
        with pytest.raises(NoPermissionError):
            ann.set("shared:1", 1)
        assert [entry["object"] for entry in admin.acl_log(1)] == ["shared:1"]
        assert admin.acl_deluser("ann") == 1
        assert [client["user"] for client in admin.client_list()] == ["default"]


def test_redis_cli_logs_in_and_no_password_is_logged(locked):
    def cli(*words):
        command = ["redis-cli", "-p", str(locked.port), "--no-auth-warning", *words]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()

    assert cli("get", "a") == "NOAUTH Authentication required."
    assert cli("-a", PASSWORD, "acl", "setuser", "ann", "on", ">hush", "+@all") == "OK"
    assert cli("--user", "ann", "--pass", "hush", "acl", "whoami") == "ann"
    assert cli("-3", "--user", "ann", "--pass", "hush", "get", "a").startswith("NOPERM")
    assert PASSWORD not in locked.log()
    assert "hush" not in locked.log()
