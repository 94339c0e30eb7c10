"""Three rail concepts, to be compared by stiffness and clearance variation as in Mazur (2013, section 3.4).

The thesis prints no geometry, so all three are invented. They share the seat rail's sheet, strip and model.
"""

from pathlib import Path
from runpy import run_path

import pceq

SEAT_RAIL = Path(__file__).parent.parent / "seat_rail"
Rail, Profile, Fold, Track = map(
    run_path(str(SEAT_RAIL / "rail.py")).get, ("Rail", "Profile", "Fold", "Track")
)
LEFT, RIGHT = 1, -1
seat_rail = pceq.load(SEAT_RAIL / "study.toml").model


def profile(name, height, steps, tip):
    """`steps` are (flat, side, included angle). Every radius is 2.8."""
    folds = [
        Fold(flat, side, (f"{name}_a{i}", angle), (f"{name}_r{i}", 2.8))
        for i, (flat, side, angle) in enumerate(steps, 1)
    ]
    return Profile(height, folds, tip)


#: The seat rail itself: eleven folds.
zigzag = Rail(*seat_rail.profiles.values(), seat_rail.tracks.values(), strip=seat_rail.strip, rate=True)

#: A tall channel, with its balls far apart on a chamfered brim: seven folds.
tall = Rail(
    profile("lower", 0, [(30.2, LEFT, 90), (32.4, LEFT, 90)], 12),
    profile(
        "upper", 44, [(7, RIGHT, 90), (33.4, LEFT, 90), (6, LEFT, 135), (12, LEFT, 135), (6, LEFT, 135)], 11
    ),
    [Track(0, 3, RIGHT), Track(1, 5, RIGHT)],
    strip=seat_rail.strip,
    rate=True,
)

#: A low channel, with its balls close together on the two sides of a V: six folds.
low = Rail(
    profile("lower", 0, [(24.2, LEFT, 90), (16.4, LEFT, 90)], 10),
    profile("upper", 28, [(4, RIGHT, 90), (20, LEFT, 90), (4.5, LEFT, 135), (8.2, LEFT, 90)], 9),
    [Track(0, 3, RIGHT), Track(1, 4, RIGHT)],
    strip=seat_rail.strip,
    rate=True,
)
