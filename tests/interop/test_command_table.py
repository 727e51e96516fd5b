"""Clients route and authorise by COMMAND INFO, so each of our rows is that of a real server."""

import pytest

from harness import differences, servers, table
from harness.resp import Reply, request


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
def test_every_row_is_that_of_a_real_server(start, references, protocol):
    def read(server):
        with server.client(protocol) as client:
            return table.rows(client)

    ours, theirs = read(start(servers.slotwise(4))), [read(server) for server in references]
    assert "get" in ours
    faults = []
    for name, row in sorted(ours.items()):
        for column, cell in row.items():
            cells = [rows[name][column] if name in rows else Reply("absent") for rows in theirs]
            case = differences.Case(request("COMMAND", "INFO", name, column), cell, cells)
            if not differences.is_right(case):
                faults.append(f"{name}, {column}: {cell}, not {' or '.join(map(str, cells))}")
    assert not faults, "\n".join(faults)
