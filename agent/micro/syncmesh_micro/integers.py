"""Fixed-point arithmetic, since a board's floats have only seven digits."""

BITS = 80
WEIGHT_BITS = 128
ONE = 1 << BITS
TAU = 0x6487ED5110B4611A62633

_MOST_BYTES = 40


def size(number: int) -> int:
    """In bytes, of a number that is not negative."""
    return (len(hex(number)) - 1) // 2 if number else 0


def pack(numbers: "list[int]") -> bytes:
    """Each is a byte of twice its size, plus 1 if it is negative, and then its magnitude."""
    data = bytearray()
    for number in numbers:
        length = size(abs(number))
        data.append(2 * length + (number < 0))
        if length:
            data.extend(abs(number).to_bytes(length, "big"))
    return bytes(data)


def unpack(data: bytes, at: int) -> "list[int] | None":
    """None if what follows `at` is not whole numbers."""
    numbers = []
    while at < len(data):
        head = data[at]
        end = at + 1 + head // 2
        if end > len(data) or head // 2 > _MOST_BYTES:
            return None
        number = int.from_bytes(data[at + 1 : end], "big")
        numbers.append(-number if head & 1 else number)
        at = end
    return numbers if at == len(data) else None


def shrink(number: int) -> int:
    """The first five bytes, and then a count of the rest. Adding 256 rounds it up."""
    rest = max(0, size(number) - 5)
    return number >> 8 * rest << 8 | rest


def expand(shrunk: int) -> int:
    return abs(shrunk) >> 8 << 8 * (shrunk & 127)


def root(square: int) -> int:
    """Rounded up, by Newton's method."""
    if square <= 0:
        return 0
    guess = 1 << 4 * size(square)
    while True:
        better = (guess + square // guess) // 2
        if better >= guess:
            return guess + (guess * guess < square)
        guess = better


def sine(angle: int) -> int:
    """Exactly odd, so that what flows out of one end of a link flows into the other."""
    if angle < 0:
        return -sine(-angle)
    turns, angle = divmod(angle, TAU // 2)
    term = total = min(angle, TAU // 2 - angle)
    square, order, sign = term * term >> BITS, 1, 1
    while term:
        order, sign = order + 2, -sign
        term = (term * square >> BITS) // (order * (order - 1))
        total += sign * term
    return -total if turns & 1 else total
