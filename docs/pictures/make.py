"""Draws the manual's pictures. Each is a plot from the report of one of the manual's own examples."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
PAGES = ("getting-started.md", "hole-pattern.md", "capability.md")
STUDIES = ("rail_concepts", "seat_rail", "seat_linkage")
WIDTH = {"sixpack": 900, "what-if": 900}  # pixels; the others have 600
LIMITS = "--lsl 0.2 --usl 0.5"
RAILS = " ".join(f"rail_concepts/{name}.toml" for name in ("tall", "low", "zigzag"))
COMMANDS = {
    f"analyze stack.csv {LIMITS}": ("histogram", "contributors", "loop", "ranges", "what-if"),
    f"optimize priced.csv {LIMITS} --min-cpk 1.33 --step 0.005": ("front",),
    f"allocate priced.csv {LIMITS} --min-yield 0.999 --method all": ("allocators",),
    "analyze holes.toml": ("assembly",),
    "capability bores.csv --lsl 25 --usl 25.021 --column x1,x2,x3,x4,x5": ("sixpack",),
    f"compare {RAILS}": ("ranking",),
    "explore seat_linkage/study.toml": ("trials",),
}
FILE = re.compile(r'^```\w+(?: title="(.+?)"\n|\n# (\S+\.\w+)\n)(.*?)^```', re.MULTILINE | re.DOTALL)


def photograph_sliders(report: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto((report / "report.html").as_uri())
        page.get_by_role("slider").first.press("PageDown")
        page.locator("#live").screenshot(path=report / "what-if.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for page in PAGES:
            for title, comment, text in FILE.findall((HERE.parent / page).read_text(encoding="utf-8")):
                (folder / (title or comment)).write_text(text, encoding="utf-8")
        for study in STUDIES:
            shutil.copytree(HERE.parents[1] / "studies" / study, folder / study)
        for line, plots in COMMANDS.items():
            subprocess.run(
                [sys.executable, "-m", "pceq", *line.split(), "--out", "out"], cwd=folder, check=True
            )
            for plot in plots:
                if plot == "what-if":
                    photograph_sliders(folder / "out")
                picture = Image.open(folder / "out" / f"{plot}.png").convert("RGB")
                picture.thumbnail((WIDTH.get(plot, 600), 2000), Image.Resampling.LANCZOS)
                picture.quantize(64, Image.Quantize.MAXCOVERAGE).save(HERE / f"{plot}.png", optimize=True)


if __name__ == "__main__":
    main()
