"""A mistake gets one line, with the place and the mend."""

import re
from pathlib import Path

import pytest

import pceq

MANUAL = (Path(__file__).parents[3] / "docs" / "assemblies.md").read_text(encoding="utf-8")
GOOD = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
MATES = '["lid.holes", "base.pins"]]'
THIRD = """
[model.parts.cap]
under = { type = "plane", at = [0, 0, 0], normal = [0, 0, -1], along = [1, 0, 0], size = [9, 9] }
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'datums = ["bottom"]',
            'datums = ["botom"]',
            r"holes\.position\.datums: unknown datum 'botom'.*bottom",
        ),
        ('datums = ["bottom"]', 'datums = ["base.top"]', r"datums: base\.top is on another part"),
        ('datums = ["bottom"]', 'datums = ["holes"]', r"holes: its datums do not come to an end"),
        ('["bottom"]', '[{ feature = "bottom", material = "MMB" }]', r"lid\.bottom has no size.*remove"),
        (
            'position = "pin_position"',
            'profile = "pin_position"',
            r"pins\.profile: a pin cannot.*write position",
        ),
        (
            'profile = "seat"',
            'profile = { zone = "seat", material = "MMC" }',
            r"material: a plane has no size",
        ),
        ('profile = "seat"', "profile = 0.2", r"top\.profile: a callout names a parameter.*zone = 0\.2"),
        ('profile = "seat"', 'profile = "set"', r"top\.profile: unknown name 'set'.*seat"),
        ('profile = "seat"', 'profil = "seat"', r"top\.profil: unknown key.*profile"),
        (
            "seat = { zone = 0.2 }",
            "seat = { nominal = 0, tol = 0.2 }",
            r"parameters\.seat: .* give it a zone",
        ),
        ("bore = { nominal = 8.4, tol = 0.1 }", "bore = { zone = 0.1 }", r"parameters\.bore: .* is a size"),
        (
            "at = [[40, 25, 0], [-40, -25, 0]]\n",
            "at = [[40, 25, 0], [-40, -24, 0]]\n",
            r"nominal: they are 1 apart",
        ),
        ("at = [0, 0, 0], normal = [0, 0, -1]", "at = [0, 0, 2], normal = [0, 0, -1]", r"they are 2 apart"),
        ("axis = [0, 0, 1]\n", "axis = [0, 0, -1]\n", r"do not overlap along the axis"),
        ("axis = [0, 0, 1]\n", "axis = [0, 0, 0]\n", r"holes\.axis: it has no direction"),
        ("at = [[40, 25, 0], [-40, -25, 0]]\n", f"at = {[[0, 0, 0]] * 201}\n", r"more than 200 places"),
        ("length = 5\n", "", r"holes\.length: missing"),
        ("at = [60, 40, 5]", "at = [60, 40]", r"corner\.at.*: it has 2 numbers"),
        (
            MATES,
            '["lid.holes.1", "base.pins.1"]]',
            r"free to turn about \[0, 0, 1\] through \[40, 25, 0\].* x;",
        ),
        (", " + MATES, "]", r"mount: it leaves lid free to slide along \[1, 0, 0\]"),
        (MATES, '["lid.holes", "base.top"]]', r"a hole cannot mate with a plane"),
        (MATES, '["lid.holes.3", "base.pins"]]', r"there is no lid\.holes\.3"),
        (
            MATES,
            MATES + '\n[model.joints.again]\nmates = [["lid.bottom", "base.top"]]',
            r"again: .*closes a loop",
        ),
        ("[model.outputs]", THIRD + "[model.outputs]", r"parts\.cap: no joint places it"),
        ('type = "pin"', 'type = "hole"', r"nothing joins .*add fastener"),
        ('clearance = "mount"', 'clearance = "mont"', r"outputs\.fit: unknown joint 'mont'.*mount"),
        ('"lid.corner", direction = [1, 0, 0]', '"lid.corner"', r"x\.direction: missing"),
        ('point = "lid.corner"', 'point = "lid.holes"', r"is a pattern; name one of its places"),
        ('clearance = "mount"', 'flush = ["lid.bottom", "base.top"]', r"face opposite ways.*write gap"),
    ],
)
def test_a_mistake_in_the_manuals_example(old, new, message, tmp_path):
    assert old in GOOD
    (tmp_path / "study.toml").write_text(GOOD.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(pceq.InputError, match=message) as caught:
        pceq.load(tmp_path / "study.toml")
    assert "\n" not in str(caught.value) and ";" in str(caught.value)
