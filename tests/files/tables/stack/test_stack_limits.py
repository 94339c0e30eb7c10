"""Synthetic sheets that state limits, or hold two stacks."""

import pytest

import pceq

PARTS = "Part,Nominal,Tol,Direction\ncase,80,0.3,+\nhub,50,0.2,-\nring,29.5,0.1,-\n"
SIGNED = "Part,Nominal,Tol\ncase,80,0.3\nhub,-50,0.2\nring,-29.5,0.1\n"


@pytest.mark.parametrize(
    "text",
    [
        SIGNED + "\nAllowed end float,0.55,0.35\n",
        "Gap spec\nLSL,0.2\nUSL,0.9\n\n" + PARTS,
        "Part,Nominal,Tol,Direction,LSL,USL\ncase,80,0.3,+,0.2,0.9\nhub,50,0.2,-,,\nring,29.5,0.1,-,,\n",
        "Gap upper limit,Gap lower limit,Part,Nominal,Tol\n0.9,0.2,a,80,0.3\n0.9,0.2,b,-79.5,0.3\n",
        PARTS.replace("\ncase", "\nRequired clearance,0.55,±0.35,\ncase"),
        PARTS + "Total,0.5,0.6,\nLower spec limit,0.2\nUpper spec limit,0.9\n",
        "Requirement: 0.2 to 0.9\n" + SIGNED,
        "LSL = 0.2; USL = 0.9,,\n" + SIGNED,
        "LSL,USL\n0.2,0.9\n\n" + PARTS,
        "Min gap,0.2\nMax gap,0.9\n" + PARTS,
        SIGNED + "Limits,0.2,0.9\n",
        SIGNED + "Zulässiges Spiel,0.2 bis 0.9,\n",
        "Part,Min,Max,Dir\ncase,79.7,80.3,+\nhub,79.2,79.8,-\nSpecification,0.2,0.9,\n",
        "Part,Nominal,+tol,-tol\ncase,80,0.3,0.3\nhub,-79.5,0.3,0.3\nTarget gap,0.5,0.4,0.3\n",
        "Part,Nominal,Tol,,,\ncase,80,0.3,,LSL,0.2\nhub,-79.5,0.3,,USL,0.9\n",
        "LSL (µm),200\nUSL (µm),900\n" + PARTS.replace("Nominal", "Nominal (mm)"),
    ],
)
def test_stated_limits_are_used_and_are_no_parts(sheet, text, figures, warnings_of):
    study = pceq.load(sheet(text))
    assert figures(study) == {"gap": (0.5, 0.6)}
    assert study.kpcs[0].limits == pytest.approx((0.2, 0.9))
    assert "The sheet states lsl = 0.2" in " ".join(study.notes) and not warnings_of(study)
    assert pceq.load(sheet(text), usl=1.5).kpcs[0].limits == pytest.approx((0.2, 1.5))


@pytest.mark.parametrize(
    ("foot", "warning"),
    [
        ("Min gap,-0.1\nMax gap,1.1\n", ""),
        ("Min gap,0.126\nMax gap,0.874\n", "B5: '0.126' may state a limit"),
        ("Required gap,0.2,0.9\n", "may state a limit"),
        ("Torque requirement,25,2\n", "may state a limit"),
        ("\nCharacteristic,Nominal,Min,Max\nEnd play,0.5,0.2,0.9\n", "table at row 6"),
        ("LSL,0.2\nLSL,0.3\n", "two values of lsl"),
    ],
)
def test_results_and_unclear_limits_are_not_used(sheet, foot, warning, figures, warnings_of):
    study = pceq.load(sheet(PARTS + foot))
    assert study.kpcs[0].lsl is None and figures(study) == {"gap": (0.5, 0.6)}
    assert warning in warnings_of(study) and bool(warning) == bool(warnings_of(study))


AXIAL, RADIAL, HEAD = "case,80,0.3,+\nhub,79.5,0.2,-\n", "bore,20,0.02,+\npin,19.9,0.02,-\n", PARTS[:27]


@pytest.mark.parametrize(
    "text",
    [
        f"Axial gap\n{HEAD}{AXIAL}\nRadial gap\n{HEAD}{RADIAL}",
        f"{HEAD}{AXIAL}Total,0.5,0.5,\n\n{HEAD}{RADIAL}Total,0.1,0.04,\n",
        f"{HEAD}End play\n{AXIAL}\nPin clearance\n{RADIAL}",
        f"Check A\n{HEAD}{AXIAL}Check B\nDir,Component,Size,±\n+,bore,20,0.02\n-,pin,19.9,0.02\n",
        "Loop,Part,Nominal,Tol\nA,case,80,0.3\n,hub,-79.5,0.2\nB,bore,20,0.02\n,pin,-19.9,0.02\n",
        "Axial,,,,Radial,,\nPart,Nominal,Tol,,Part,Nominal,Tol\na,80,0.3,,a,20,0.02\nb,-79.5,0.2,,b,-19.9,0.02\n",
    ],
)
def test_two_stacks_are_two_kpcs(sheet, text, figures):
    assert list(figures(pceq.load(sheet(text))).values()) == [(0.5, 0.5), (0.1, 0.04)]


def test_two_stacks_keep_their_own_limits_and_goals_and_share_a_part(sheet):
    study = pceq.load(
        sheet(
            f"Axial gap\nLSL,0\nMin Cpk,1.67\n{HEAD}{AXIAL}\n"
            f"Lid gap\nUSL,2\nMin Cpk,1.33\nReject cost,40\n{HEAD}case,80,0.3,+\nlid,79,0.1,-\n"
        )
    )
    assert [(k.name, k.lsl, k.usl, k.reject_cost) for k in study.kpcs] == [
        ("Axial gap", 0, None, None),
        ("Lid gap", None, 2, 40),
    ]
    assert study.goal.min_cpk == {"Axial gap": 1.67, "Lid gap": 1.33}
    assert [p.name for p in study.parameters] == ["case", "hub", "lid"]
