"""A slider's update in Chromium, beside a fresh `analyze` of the same synthetic study of 100 parameters."""

import shutil
import tempfile
import time

import numpy as np
from measure import row, table
from playwright.sync_api import sync_playwright

import pceq

PARAMETERS, MOVES = 100, 40
NAMES = [f"x{k}" for k in range(PARAMETERS)]
DRAG = """async (slider, moves) => {
  for (let k = 0; k < moves; k++) {
    await new Promise(requestAnimationFrame);
    slider.stepUp();
    slider.dispatchEvent(new Event("input"));
  }
}"""


def study(outputs, curved, expression=None):
    """Limits are about 4σ from the mean, so that rejects are rare."""
    matrix = np.random.default_rng(0).normal(size=(outputs, PARAMETERS))
    matrix *= 30 / np.linalg.norm(matrix, axis=1, keepdims=True)
    names = [f"y{k}" for k in range(outputs)]

    def model(**values):
        x = np.array([values[name] for name in NAMES])
        y = matrix @ x + 20 * x[:outputs] ** 2 + 10 * x[:outputs] * x[outputs : 2 * outputs]
        return dict(zip(names, y, strict=True))

    return pceq.Study(
        pceq.models.Function(model, vectorized=True)
        if curved
        else pceq.models.Linear(matrix, inputs=NAMES, outputs=names),
        [pceq.Parameter(name, 0, tol=0.1) for name in NAMES],
        [pceq.KPC("least", expression=expression, lsl=-4)]
        if expression
        else [pceq.KPC(name, lsl=-4, usl=4) for name in names],
    )


def analysed(study):
    """The analysis, and the processor time for it with every figure that a slider updates."""
    start = time.process_time()
    analysis = pceq.analyze(study)
    _ = analysis.joint_yield, [kpc.sobol_total for kpc in analysis.kpcs.values()]
    return analysis, time.process_time() - start


def dragged(page, slider):
    """The page's processor time for one move, in its script and its layout."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})
    slider.evaluate(DRAG, MOVES)
    spent = {metric["name"]: metric["value"] for metric in session.send("Performance.getMetrics")["metrics"]}
    return sum(spent[f"{part}Duration"] for part in ("Script", "RecalcStyle", "Layout")) / MOVES


def main():
    studies = {
        "curved, 10 KPCs": study(10, True),
        "the `min` of 3 curved outputs": study(3, True, "min(y0, y1, y2)"),
        "curved, 1 KPC": study(1, True),
        "a linear stack": study(1, False),
    }
    table("model", "`analyze`, ms", "update, ms", "ratio", "report, MB", "σ differs by", "ppm differs by")
    with sync_playwright() as driver, tempfile.TemporaryDirectory() as folder:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for label, each in studies.items():
            analysis, seconds = min((analysed(each) for _ in range(3)), key=lambda run: run[1])
            path, page = pceq.write_report(analysis, folder), browser.new_page()
            page.goto(path.as_uri())
            slider = page.get_by_label("tolerance of x0", exact=True)
            update = dragged(page, slider)
            expected = analysis.what_if({"x0": float(slider.input_value())}).kpcs.values()
            differences = [
                max(
                    abs(float(cell.get_attribute("data-value")) / getattr(kpc, key) - 1)
                    for cell, kpc in zip(page.locator(f"[data-figure={key}]").all(), expected, strict=True)
                )
                for key in ("std", "ppm")
            ]
            sizes = 1e3 * seconds, 1e3 * update, update / seconds, path.stat().st_size / 1e6
            row(label, *sizes, *(f"{difference:.2%}" for difference in differences))
            page.close()


if __name__ == "__main__":
    main()
