"""Barari's (2013) vehicle frame: 20 nodes and 34 solid round members, clamped at the rear. Units: mm, N.

The nodes and members are the paper's, with node 10 at X = 2,050 (misprinted as 3.05 m). Its Table 4
follows from a budget of ± 6 mm, 8,696 N shared by nodes 1 and 2, E = 206 GPa and ν = 0.3; the last
two are inferred. The paper has no tolerances on its inputs: those of the study files are chosen.
"""

from pceq.models import Frame

# X and Z of each pair of nodes: the odd one at Y = 0, and the even one at Y = 1,500.
SIDE = [(0, 0), (0, 800), (1350, 0), (1350, 800), (2050, 1350)]
SIDE += [(3300, 1350), (3850, 900), (3850, 0), (4400, 0), (4400, 900)]
NODES = {2 * i + 1 + far: [x, 1500 * far, z] for i, (x, z) in enumerate(SIDE) for far in (0, 1)}
PAIRS = [(1, 2), (1, 3), (1, 5), (2, 4), (2, 6), (3, 4), (3, 7), (4, 8), (5, 6), (5, 7), (5, 15), (6, 8)]
PAIRS += [(6, 16), (7, 8), (7, 9), (8, 10), (9, 11), (9, 10), (10, 12), (11, 12), (11, 13), (12, 14)]
PAIRS += [(13, 15), (13, 19), (13, 14), (14, 16), (14, 20), (15, 16), (15, 17), (16, 18), (17, 18)]
PAIRS += [(17, 19), (18, 20), (19, 20)]


def vehicle(outputs, *, nodes=NODES, errors=False, load=8696, radius=60, modulus=206e3):
    """With `errors`, member i is too long by the parameter `length_i`."""
    members = {
        i: {
            "nodes": pair,
            "material": "steel",
            "section": "bar",
            "error": {"dx": f"length_{i}" if errors else 0},
        }
        for i, pair in enumerate(PAIRS, 1)
    }
    return Frame(
        materials={"steel": {"E": modulus, "nu": 0.3}},
        sections={"bar": {"shape": "circle", "diameter": f"2 * {radius}"}},
        nodes=nodes,
        members=members,
        supports={15: "fixed", 16: "fixed"},
        loads={node: {"fz": f"-{load} / 2"} for node in (1, 2)},
        zone={"budget": 6},
        outputs=outputs,
    )


#: What the load leaves of the budget, for the worst member.
loaded = vehicle(
    {
        "deviation_before": {"zone": "deviation", "fit": False},
        "deviation_after": {"zone": "deviation"},
        "tolerance_before": {"zone": "tolerance", "fit": False},
        "tolerance_after": {"zone": "tolerance"},
    },
    load="load",
    radius="radius",
    modulus="modulus",
)

#: Where the members' length errors put the nose and the openings, under the nominal load.
fabricated = vehicle(
    {
        "left_nose": {"node": 1, "displacement": "uz"},
        "right_nose": {"node": 2, "displacement": "uz"},
        "nose_sway": {"node": 1, "displacement": "uy"},
        "left_door": {"gap": [5, 11]},
        "right_door": {"gap": [6, 12]},
        "windscreen": {"gap": [7, 10]},
    },
    errors=True,
)
