"""The seat rail of Mazur (2013, section 5.8), with a reconstructed profile.

From the thesis: the 22 angles and radii (Table 5.8), 14 balls a rail, the rolling coefficient and the
0.1 mm oversize. Its drawing is lost, so these are chosen: the order of the folds, which radius goes
with which angle, the flats, the sheet and the balls' seats. STRIP alone is tuned, to a nominal 35 N.
The hem (a104, r92) comes after the last ball and has no effect.

The balls are of one stock size, 0.1 mm over the nominal rail's fit. The thesis reports σ = 22 N from the
standard process. Balls chosen for each variant would vary the effort only through the stiffness, by
σ = 2 N, which is far too little to explain that.
"""

from rail import LEFT, RIGHT, Fold, Profile, Rail, Track

STRIP = 71.05

# A channel: a joggle in its floor, an outer wall, a roof, and a lip with a hem.
LOWER = Profile(
    3.0,
    [
        Fold(2.0, RIGHT, ("a81", 135), ("r80", 2.8)),
        Fold(1.9, LEFT, ("a83", 135), ("r141", 2.8)),
        Fold(27.9, LEFT, ("a102", 90), ("r89", 2.8)),
        Fold(23.0, LEFT, ("a103", 90), ("r96", 3.3)),
        Fold(16.0, LEFT, ("a90", 89), ("r198", 1.5)),
        Fold(7.0, RIGHT, ("a104", 91), ("r92", 3.3)),
    ],
    1.0,
)
# A hat, whose brim runs under the lip and zigzags up between the two balls.
UPPER = Profile(
    36.0,
    [
        Fold(7.0, RIGHT, ("a34", 90), ("r1", 2.8)),
        Fold(28.2, LEFT, ("a37", 90), ("r2", 2.8)),
        Fold(12.0, LEFT, ("a44", 72.9), ("r3", 2.8), included=False),
        Fold(7.5, LEFT, ("a57", 79.2), ("r65", 4.7), included=False),
        Fold(1.0, RIGHT, ("a61", 84.7), ("r195", 1.5), included=False),
    ],
    7.0,
)
TRACKS = [Track(corner=2, flat=3, side=RIGHT), Track(corner=4, flat=5, side=LEFT)]

rail = Rail(LOWER, UPPER, TRACKS, strip=STRIP)
