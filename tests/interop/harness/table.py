"""A server's command table, as COMMAND gives it."""

from harness.resp import Client, Reply

COLUMNS = (
    "name",
    "arity",
    "flags",
    "first key",
    "last key",
    "key step",
    "categories",
    "tips",
    "key specifications",
    "subcommands",
)
DATA_CATEGORIES = {
    b"@bitmap",
    b"@geo",
    b"@hash",
    b"@hyperloglog",
    b"@keyspace",
    b"@list",
    b"@set",
    b"@sortedset",
    b"@stream",
    b"@string",
}


def rows(client: Client) -> dict[str, dict[str, Reply]]:
    """Each command and subcommand by its name, which is like `get` or `object|encoding`."""
    found = {}
    unread = list(client.call("COMMAND").items)
    while unread:
        row = dict(zip(COLUMNS, unread.pop().items, strict=True))
        unread.extend(row.pop("subcommands").items)
        found[row.pop("name").data.decode()] = row
    return found


def data_commands(client: Client) -> set[str]:
    def is_about_data(row: dict[str, Reply]) -> bool:
        categories = {category.data for category in row["categories"].items}
        return b"@admin" not in categories and not DATA_CATEGORIES.isdisjoint(categories)

    return {name for name, row in rows(client).items() if is_about_data(row)}


def writers(client: Client) -> set[bytes]:
    """The first words, in upper case, of the requests that may change data."""
    names = client.call("COMMAND", "LIST", "FILTERBY", "ACLCAT", "write").items
    return {name.data.partition(b"|")[0].upper() for name in names}
