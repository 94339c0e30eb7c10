"""Stands in for your solver: it reads an input deck, and writes a result file beside it."""

import sys
from pathlib import Path


def solve(deck: Path) -> None:
    words = deck.read_text(encoding="utf-8").split()
    given = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    second_moment = given["WIDTH"] * given["THICKNESS"] ** 3 / 12
    sag = given["LOAD"] * given["LENGTH"] ** 3 / (3 * given["MODULUS"] * second_moment)
    deck.with_suffix(".out").write_text(f"SAG {sag:.9e}\n", encoding="utf-8")


if __name__ == "__main__":
    solve(Path(sys.argv[1]))
