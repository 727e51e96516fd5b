"""Every acknowledged write reads back, while the tables grow and after it is overwritten."""

import time

from measure.storms.load import Load


def storm(load: Load, keys: int, preload: int, seconds: float) -> str:
    until = time.monotonic() + seconds
    count = 0
    if preload:
        with load.phase("preloading"):
            count = len(load.write(range(min(preload, keys)), until=until))
    with load.phase(f"growing from {count:,}"):
        count += len(load.write(range(count, keys), until=until))
    with load.phase("overwriting every other key"):
        overwritten = load.write(range(0, count, 2), b"b", until)
    with load.phase("reading back"):
        load.read_back(overwritten, b"b")
        load.read_back(range(1, count, 2))
        load.read_back(range(2 * len(overwritten), count, 2))
    shortfall = f" (time ran out before {keys:,})" if count < keys else ""
    return f"{count:,} keys{shortfall} read back, {len(overwritten):,} of them overwritten"
