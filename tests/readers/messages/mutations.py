"""Seeded damage to sound input."""

import orjson

_PIECES = [
    *(bytes([byte]) for byte in b"|^~\\&\r\n\t ,;\"'{}[]:.-+/#09\x00\x0b\x1c\xff\xc3"),
    *b"MSH|^~\\&| \\X0D\\ 9999 0000 1e999 -1 NA null true 24:00 +2400 \\ud800 \xc2\xb2 \xd9\xa3 \xef\xbb\xbf".split(),
]
_VALUES = [
    None,
    True,
    -1,
    0,
    1.5,
    1e300,
    2**63,
    "",
    " ",
    "x",
    "\u00b2",
    "0001-01-01",
    [],
    [[]],
    [None, 1],
    {},
    {"a": []},
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 1, 2, 8, 60, len(data)])
        other = rng.randrange(len(data) + 1)
        data[start:end] = rng.choice(
            [b"", rng.choice(_PIECES), rng.choice(_PIECES), data[other : other + 12]]
        )
    return bytes(data)


def retyped(data, rng):
    """JSON with one value, at any depth, replaced by one of another type."""
    document = holder = orjson.loads(data)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not isinstance(holder[key], dict | list) or not holder[key] or rng.random() < 0.15:
            holder[key] = rng.choice(_VALUES)
            return orjson.dumps(document)
        holder = holder[key]
