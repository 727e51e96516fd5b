"""Seeded random requests for every data command, valid and not.

The requests depend on the seed alone, never on a reply, so any server can be given them. None
of them blocks for more than a few milliseconds or asks for an endless reply.
"""

from collections.abc import Callable, Iterator

from harness.resp import Request, request
from harness.workload import (
    bitmaps,
    generic,
    geo,
    hashes,
    hazards,
    hyperloglog,
    lists,
    payloads,
    sets,
    sort,
    sorted_sets,
    streams,
    strings,
)
from harness.workload.draw import Draw, Family

FAMILIES: dict[str, Family] = {
    "strings": strings.FAMILY,
    "generic": generic.FAMILY,
    "lists": lists.FAMILY,
    "hashes": hashes.FAMILY,
    "sets": sets.FAMILY,
    "sorted_sets": sorted_sets.FAMILY,
    "sort": sort.FAMILY,
    "streams": streams.FAMILY,
    "bitmaps": bitmaps.FAMILY,
    "hyperloglog": hyperloglog.FAMILY,
    "geo": geo.FAMILY,
    "payloads": payloads.FAMILY,
}
COMMANDS = {name for family in FAMILIES.values() for name in family.generators}

# The sizes at which encodings change: the default first, then lower ones.
THRESHOLDS = {
    "hash-max-listpack-entries": [512, 0, 3, 10],
    "hash-max-listpack-value": [64, 0, 8],
    "list-max-listpack-size": [-2, -1, 1, 2, 5],
    "set-max-intset-entries": [512, 0, 4, 12],
    "set-max-listpack-entries": [128, 0, 3, 10],
    "set-max-listpack-value": [64, 0, 8],
    "zset-max-listpack-entries": [128, 0, 3, 10],
    "zset-max-listpack-value": [64, 0, 8],
    "stream-node-max-entries": [100, 1, 2, 5],
    "stream-node-max-bytes": [4096, 0, 150],
    "hll-sparse-max-bytes": [3000, 0, 40, 200],
}


def settings(seed: int) -> list[Request]:
    """The CONFIG SETs that a workload starts with. An odd seed lowers the thresholds."""
    draw = Draw(f"settings {seed}")
    chosen = {
        name: draw.choice(sizes) if seed % 2 else sizes[0] for name, sizes in THRESHOLDS.items()
    }
    # Were it higher, the encoding of a union would depend on the order that its members came in.
    chosen["set-max-listpack-entries"] = min(
        chosen["set-max-listpack-entries"], chosen["set-max-intset-entries"]
    )
    # It bounds the strings that a large offset makes.
    chosen["proto-max-bulk-len"] = 2**20
    return [request("CONFIG", "SET", name, size) for name, size in chosen.items()]


def requests(
    seed: int, focus: str | None = None, is_unwanted: Callable[[Request], bool] = hazards.is_hazard
) -> Iterator[Request]:
    """Endless requests, most of which are of the family in focus, if there is one."""
    draw = Draw(f"{focus} {seed}")
    families = list(FAMILIES.values())
    while True:
        family = FAMILIES[focus] if focus and draw.chance(0.8) else draw.choice(families)
        name = draw.choice(family.weighted_names)
        draw.pool, draw.preparations = family.pool, []
        words = request(name.upper().split("|"), family.generators[name](draw))
        if draw.chance(0.12):
            words = damage(draw, words)
        if not is_unwanted(words):
            yield from draw.preparations
            yield words


def damage(draw: Draw, whole: Request) -> Request:
    """Loses, adds, swaps or replaces words, or changes their case."""
    name, *words = whole
    for _ in range(draw.choice([1, 1, 2])):
        place, other = draw.randint(0, len(words)), draw.randint(0, len(words))
        match draw.randrange(7):
            case 0:
                del words[place:]
            case 1:
                del words[place : place + 1]
            case 2:
                words[place:place] = request(draw.junk())
            case 3:
                words += words[place : place + 2]
            case 4 if max(place, other) < len(words):
                words[place], words[other] = words[other], words[place]
            case 5:
                name, words = name.lower(), [word.lower() for word in words]
            case _:
                words[place : place + 1] = request(draw.junk())
    return (name, *words)
