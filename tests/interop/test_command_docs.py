"""COMMAND DOCS has the syntax that real servers give, in a form that redis-cli can use."""

import pytest

from harness import servers, table
from harness.terminal import Terminal


def pages(reply):
    for name, page in reply.fields().items():
        yield name.decode(), page.fields()
        if subcommands := page.fields().get(b"subcommands"):
            yield from pages(subcommands)


def syntax(fields):
    """The keywords and the kinds of values, in order, whatever their names and grouping."""
    for argument in fields[b"arguments"].items if b"arguments" in fields else ():
        argument = argument.fields()
        if b"token" in argument:
            yield argument[b"token"].data.upper()
        kind = argument[b"type"].data
        if kind not in (b"pure-token", b"oneof", b"block"):
            yield argument[b"key_spec_index"].data if kind == b"key" else b"value"
        yield from syntax(argument)


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
def test_the_facts_are_those_of_real_servers(start, references, protocol):
    def read(server):
        with server.client(protocol) as client:
            return dict(pages(client.call("COMMAND", "DOCS"))), table.data_commands(client)

    ours, data_commands = read(start(servers.slotwise(1)))
    theirs = [read(server)[0] for server in references]
    assert len(data_commands) > 150
    faults = []
    for name, page in ours.items():
        others = [docs[name] for docs in theirs if name in docs]
        for fact in (b"since", b"group", b"deprecated_since", b"doc_flags"):
            # Redis 7.2 deprecates some commands that neither 7.0 nor Valkey does.
            stated = [other[fact] for other in others if fact in other]
            if not others or (stated and page.get(fact) not in stated):
                faults.append(f"{name}: {fact}")
        if name in data_commands and list(syntax(page)) not in [list(syntax(o)) for o in others]:
            faults.append(f"{name}: {list(syntax(page))}")
    assert not faults, "\n".join(faults)


def test_redis_cli_shows_hints_and_help(start, tmp_path):
    port = start(servers.slotwise(1)).port
    with Terminal(tmp_path, "redis-cli", "-p", port) as terminal:
        terminal.expect(f"{port}> ")
        terminal.type("help config set\r")
        terminal.expect("CONFIG SET parameter value [parameter value ...]")
        terminal.expect("since: 2.0.0")
        terminal.expect(f"{port}> ")
        terminal.type("set ")
        terminal.expect("key value [NX|XX] [GET] [EX seconds|PX milliseconds|")
