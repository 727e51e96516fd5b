"""Geo commands, around a city, the date line, the equator and the edge of the map."""

from harness.resp import Words
from harness.workload.draw import Draw, Family

CENTRES = [(13.4, 52.5), (13.4, 52.5), (13.4, 52.5), (179.9, -16.0), (0.0, 0.0), (-70.0, 84.9)]
EDGES: list[Words] = [
    (180, 0),
    (-180, 0),
    (0, 85.05112878),
    (0, -85.05112878),
    (180.1, 0),
    (0, 86),
    ("x", 0),
]
METRES_IN = {"m": 1, "km": 1000, "KM": 1000, "mi": 1609, "ft": 0.3}


def point(draw: Draw) -> Words:
    if draw.chance(0.03):
        return draw.choice(EDGES)
    longitude, latitude = draw.choice(CENTRES)
    spread = draw.choice([0.001, 0.1, 0.1, 3])
    longitude = (longitude + draw.uniform(-spread, spread) + 180) % 360 - 180
    return [round(longitude, 7), round(min(latitude + draw.uniform(-spread, spread), 85), 7)]


def lengths(draw: Draw, count: int) -> Words:
    unit = draw.choice(list(METRES_IN))
    sizes = [round(10 ** draw.uniform(2, 7.5) / METRES_IN[unit], 2) for _ in range(count)]
    return [[draw.number() if draw.chance(0.05) else size for size in sizes], unit]


def place(draw: Draw) -> Words:
    return draw.choice("abcdefgh") if draw.chance(0.7) else draw.member()


def places(draw: Draw) -> list[Words]:
    return draw.several(lambda: place(draw))


def search_options(draw: Draw, details_chance: float, *more: Words) -> Words:
    count = ["COUNT", draw.count(), draw.maybe("ANY", chance=0.3)]
    details = draw.options("WITHCOORD", "WITHDIST", "WITHHASH", chance=details_chance)
    return [details, draw.options(draw.pick("ASC", "DESC"), count, *more, chance=0.45)]


def radius(draw: Draw, centre: Words, store_chance: float) -> Words:
    store = draw.maybe(draw.pick("STORE", "STOREDIST"), draw.key("zset"), chance=store_chance)
    options = search_options(draw, 0.03 if store else 0.4)
    return [draw.key(), centre, lengths(draw, 1), options, store]


def search(draw: Draw) -> Words:
    centre = draw.pick(["FROMMEMBER", place(draw)], ["FROMLONLAT", point(draw)])
    shape = draw.pick(["BYRADIUS", lengths(draw, 1)], ["BYBOX", lengths(draw, 2)])
    return [draw.key(), draw.options(centre, shape, chance=0.98)]


def geoadd(draw: Draw) -> Words:
    options = draw.options("NX", "XX", "CH", chance=0.15)
    return [draw.key(), options, [[point(draw), name] for name in places(draw)]]


def geodist(draw: Draw) -> Words:
    return [draw.key(), place(draw), place(draw), draw.maybe(draw.choice(list(METRES_IN)))]


def geosearchstore(draw: Draw) -> Words:
    return [draw.key("zset"), search(draw), search_options(draw, 0.02, "STOREDIST")]


FAMILY = Family(
    "geo",
    ("geoadd", 8, geoadd),
    ("geopos geohash", 2, lambda draw: [draw.key(), places(draw)]),
    ("geodist", 2, geodist),
    ("georadius", 2, lambda draw: radius(draw, point(draw), 0.3)),
    ("georadius_ro", 1, lambda draw: radius(draw, point(draw), 0.03)),
    ("georadiusbymember", 2, lambda draw: radius(draw, place(draw), 0.3)),
    ("georadiusbymember_ro", 1, lambda draw: radius(draw, place(draw), 0.03)),
    ("geosearch", 6, lambda draw: [search(draw), search_options(draw, 0.4)]),
    ("geosearchstore", 2, geosearchstore),
)
