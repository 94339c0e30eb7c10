"""Whole commands, as a user types them, and what the terminal then says first."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from pceq.cli.main import main

PRICED = """\
Part,Nominal,Tol,Direction,Min tol,Max tol,Cost
cage,40.5,0.12,+,0.01,0.4,3
roller,30,0.09,-,0.01,0.4,2
washer,10,0.08,-,0.01,0.4,1
"""
LIMITS = "--lsl 0.2 --usl 0.8"


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("priced.csv").write_text(PRICED)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["pceq", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        assert stop.value.code == code, err
        return out, err

    return run


def verdict(out):
    """The paragraph under the title."""
    return out.split("\n\n")[1]


def front(out):
    """The numbers of the designs that are shown, and that of the chosen one."""
    rows = re.findall(r"^ +(\d+) (.*)", out.split("\nFront\n")[1].split("\n\n")[0], re.MULTILINE)
    return [int(number) for number, _ in rows], next((int(n) for n, rest in rows if "chosen" in rest), None)


def test_the_verdict_comes_before_any_table(cli):
    out, _ = cli(f"analyze priced.csv {LIMITS}")
    assert f"{0.3 / 0.17:.3f}" in verdict(out) and "─" not in verdict(out)  # 3σ is the RSS, 0.17
    assert "Inputs" not in out and "Inputs" in cli(f"analyze priced.csv {LIMITS} --all")[0]


def test_a_front_shows_the_designs_near_the_goal(cli):
    line = f"optimize priced.csv {LIMITS} --min-cpk 2 --generations 2"
    out, _ = cli(line)
    (shown, chosen), (every, same) = front(out), front(cli(f"{line} --all")[0])
    assert shown == list(range(chosen - 3, chosen + 4)) and chosen == same
    assert every == list(range(1, len(every) + 1)) and f"{len(every) - 7} more with --all" in out


def test_a_front_shows_its_best_for_a_goal_out_of_reach_and_all_for_none(cli):
    line = f"optimize priced.csv {LIMITS} --generations 2"
    count = len(json.loads(cli(f"{line} --min-cpk 99 --json", code=1)[0])["designs"])
    assert front(cli(f"{line} --min-cpk 99", code=1)[0])[0] == list(range(count - 6, count + 1))
    assert "--all" not in cli(line)[0]


def test_a_typed_design_is_priced_and_judged_beside_the_front(cli):
    line = f"optimize priced.csv {LIMITS} --min-cpk 2 --designs 3 --generations 2"
    out, _ = cli(f"{line} --check cage=0.06,roller=0.03,washer=0.02 --check cage=0.24")
    tight, loose = (row.split() for row in out.split("Your designs\n")[1].splitlines()[2:4])
    assert [float(tight[1]), float(tight[2])] == pytest.approx([6 + 6 + 4, 0.3 / 0.07], abs=1e-3)
    assert [float(loose[1]), float(loose[2])] == pytest.approx([4.5, 0.3 / 0.0721**0.5], abs=1e-3)
    assert (tight[-1], loose[-1]) == ("yes", "no")


@pytest.mark.parametrize("columns", [6, 4], ids=["with ranges", "without"])
def test_a_sheet_without_costs_is_scaled_in_proportion(cli, columns):
    Path("free.csv").write_text("\n".join(",".join(row.split(",")[:columns]) for row in PRICED.splitlines()))
    line = f"allocate free.csv {LIMITS} --min-cpk 2"
    out, err = cli(f"{line} --json")
    expected = np.array([0.12, 0.09, 0.08]) * 0.15 / 0.17
    assert list(json.loads(out)["tolerances"].values()) == pytest.approx(expected, rel=1e-3)
    out, _ = cli(line)
    assert "no costs are stated" in err and not re.search("cost|saved", out)
    assert re.search(rf"cage +0.12 +{expected[0]:.4f}", out)
    assert ("--step rounds only" in cli(f"{line} --step 0.01")[1]) == (columns == 4)


def test_a_nested_grid_takes_the_published_number_of_runs(cli):
    Path("area.toml").write_text(
        '[model]\ntype = "expression"\noutputs.area = "w * h"\n[kpcs.area]\n'
        "[parameters]\nw = { nominal = 4, sigma = 0.5 }\nh = { nominal = 3, sigma = 0.2 }\n"
    )
    result = json.loads(cli("analyze area.toml --rule nested --level 2 --json")[0])
    assert result["model_runs"] == 17  # Mazur (2013), table 5.4
    assert result["kpcs"]["area"]["std"] == pytest.approx(np.sqrt(1.5**2 + 0.8**2 + 0.1**2))


def test_from_a_workbook_to_its_variation(cli):
    book = Workbook()
    for row in (["force", 120], ["arm", 0.25], ["torque", "=B1*B2"]):
        book.active.append(row)
    book.save("lever.xlsx")
    assert "pceq analyze lever.toml" in cli("init workbook lever.xlsx")[0]
    study = Path("lever.toml")
    study.write_text(study.read_text("utf-8").replace("# tol =", "tol = 6", 1), "utf-8")
    out, _ = cli("analyze lever.toml --json")
    torque = json.loads(out)["kpcs"]["torque"]
    assert (torque["mean"], torque["std"]) == pytest.approx((30, 0.5))
    assert "Held constant: arm" in verdict(cli("analyze lever.toml")[0])


def test_a_cpk_goal_is_answered_with_cpk(cli):
    """The cold play is off centre, so its Cpm is 0.81 while its Cpk is 2."""
    Path("play.toml").write_text(
        '[model]\ntype = "expression"\noutputs = { cold = "bore - 19.82", hot = "bore - 19.7" }\n'
        "[parameters]\nbore = { nominal = 20, tol = 0.09 }\n[goal]\nmin_cpk = 1.5\n"
        "[kpcs]\ncold = { lsl = 0, usl = 0.6 }\nhot = { lsl = 0, usl = 0.6 }\n"
    )
    said = verdict(cli("analyze play.toml")[0])
    assert "Cpk 2.000" in said and "cold" in said and "meets the goal" in said and "Cpm" not in said


@pytest.mark.parametrize(("goal", "words"), [(1.7, "meets the goal"), (1.8, "not meet the goal")])
def test_a_sheet_is_judged_against_a_goal_from_the_flags(cli, goal, words):
    assert words in verdict(cli(f"analyze priced.csv {LIMITS} --min-cpk {goal}")[0])  # its Cpk is 0.3 / 0.17


def test_a_design_that_was_not_checked_says_so_in_its_verdict(cli):
    Path("area.toml").write_text(
        '[model]\ntype = "expression"\noutputs.area = "exp(w)"\n[kpcs.area]\nlsl = 2\nusl = 3.5\n'
        '[parameters.w]\nnominal = 1\ntol_range = [0.01, 0.5]\ncost = { type = "reciprocal_power", a = 1 }\n'
        "[goal]\nmin_cpk = 1\n"
    )
    assert "Not converged" not in verdict(cli("allocate area.toml")[0])
    assert "Not converged" in verdict(cli("optimize area.toml --per-candidate --generations 2", code=1)[0])
