"""CatBoost's hash of a category: half of CityHash64, in its first version (Pike and Alakuijala)."""

_MASK = 2**64 - 1
_K0, _K1 = 0xC3A5C85C97CB3127, 0xB492B66FBE98F273
_K2, _K3 = 0x9AE16A3B2F90404F, 0xC949D7C7509E6557
_PAIR = 0x9DDFEA08EB382D69


def category_hash(text: str) -> int:
    """Return the hash as the signed 32-bit number that a model stores."""
    data = text.encode()
    full = _short(data) if len(data) <= 32 else _medium(data) if len(data) <= 64 else _long(data)
    return (full + 2**31) % 2**32 - 2**31


# Sums and products may exceed 64 bits. They are cut wherever a high bit could move down.
def _turn(value: int, bits: int) -> int:
    return (value & _MASK) >> bits | value << (64 - bits) & _MASK


def _mix(value: int) -> int:
    return (value ^ (value & _MASK) >> 47) & _MASK


def _pair(low: int, high: int) -> int:
    return _mix((high ^ _mix((low ^ high) * _PAIR)) * _PAIR) * _PAIR


def _word(data: bytes, start: int, size: int = 8) -> int:
    return int.from_bytes(data[start:][:size], "little")


def _short(data: bytes) -> int:
    size, first, last = len(data), _word(data, 0), _word(data, -8)
    if size > 16:
        a, b, c, d = first * _K1, _word(data, 8), last * _K2, _word(data, -16) * _K0
        return _pair(_turn(a - b, 43) + _turn(c, 30) + d, a + _turn(b ^ _K3, 20) - c + size)
    if size > 8:
        return _pair(first, _turn(last + size, size)) ^ last
    if size >= 4:
        return _pair(size + 8 * _word(data, 0, 4), _word(data, -4, 4))
    if size:
        return _mix((data[0] + 256 * data[size // 2]) * _K2 ^ (size + 4 * data[-1]) * _K3) * _K2
    return _K2


def _medium(data: bytes) -> int:
    def half(start: int, second: int, third: int, other: int) -> tuple[int, int]:
        total = start + second + third
        turned = _turn(start + other, 52) + _turn(start, 37) + _turn(start + second, 7)
        return total + other, turned + _turn(total, 31)

    start = _word(data, 0) + (len(data) + _word(data, -16)) * _K0
    v = half(start, _word(data, 8), _word(data, 16), _word(data, 24))
    w = half(_word(data, 16) + _word(data, -32), *(_word(data, at) for at in (-24, -16, -8)))
    return _mix(_mix((v[0] + w[1]) * _K2 + (w[0] + v[1]) * _K0) * _K0 + v[1]) * _K2


def _long(data: bytes) -> int:
    def block(start: int, a: int, b: int) -> tuple[int, int]:
        first, second, third, fourth = (_word(data, start + 8 * i) for i in range(4))
        total = a + first + second + third
        return total + fourth, _turn(a + b + first + fourth, 21) + _turn(total, 44) + a + first

    size, y = len(data), _word(data, -16) ^ _K1
    v, w = block(size - 64, size, y), block(size - 32, size * _K1, _K0)
    z = (_word(data, -56) ^ _K0) + _mix(v[1]) * _K1
    x, y = _turn(z + _word(data, 0), 39) * _K1, _turn(y, 33) * _K1
    for at in range(0, (size - 1) // 64 * 64, 64):
        x = _turn(x + y + v[0] + _word(data, at + 16), 37) * _K1 ^ w[1]
        y = _turn(y + v[1] + _word(data, at + 48), 42) * _K1 ^ v[0]
        x, z = _turn(z ^ w[0], 33), x & _MASK
        v, w = block(at, v[1] * _K1 & _MASK, z + w[0]), block(at + 32, x + w[1], y)
    return _pair(_pair(v[0], w[0]) + _mix(y) * _K1 + z, _pair(v[1], w[1]) + x)
