"""Keeps users' text from acting on a terminal."""


def printable(text: str) -> str:
    """Spell out control and direction characters, with which a node id could forge output."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
