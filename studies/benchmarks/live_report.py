"""A slider's update in Chromium, beside a fresh `analyze` of the same synthetic study of 100 parameters."""

import shutil
import statistics
import tempfile

import numpy as np
from measure import row, table, timed
from playwright.sync_api import sync_playwright

import pceq

PARAMETERS, MOVES = 100, 41
NAMES = [f"x{k}" for k in range(PARAMETERS)]
# Each move is in a frame of its own, and its time includes the page's new layout.
DRAG = """async (slider, moves) => {
  const times = [];
  for (let k = 0; k < moves; k++) {
    await new Promise(requestAnimationFrame);
    const start = performance.now();
    slider.stepUp();
    slider.dispatchEvent(new Event("input"));
    document.body.offsetHeight;
    times.push(performance.now() - start);
  }
  return times;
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
    """With every figure that a slider updates."""
    analysis = pceq.analyze(study)
    return analysis, analysis.joint_yield, [kpc.sobol_total for kpc in analysis.kpcs.values()]


def main():
    studies = {
        "curved, 1 KPC": study(1, True),
        "curved, 10 KPCs": study(10, True),
        "the `min` of 3 curved outputs": study(3, True, "min(y0, y1, y2)"),
        "a linear stack": study(1, False),
    }
    table("model", "`analyze`, ms", "update, ms", "ratio", "report, MB", "σ differs by", "ppm differs by")
    with sync_playwright() as driver, tempfile.TemporaryDirectory() as folder:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for label, each in studies.items():
            (analysis, *_), seconds = timed(lambda each=each: analysed(each), 3)
            path, page = pceq.write_report(analysis, folder), browser.new_page()
            page.goto(path.as_uri())
            slider = page.get_by_label("tolerance of x0", exact=True)
            update = statistics.median(slider.evaluate(DRAG, MOVES))
            expected = analysis.what_if({"x0": float(slider.input_value())}).kpcs.values()
            differences = [
                max(
                    abs(float(cell.get_attribute("data-value")) / getattr(kpc, key) - 1)
                    for cell, kpc in zip(page.locator(f"[data-figure={key}]").all(), expected, strict=True)
                )
                for key in ("std", "ppm")
            ]
            sizes = 1e3 * seconds, update, update / 1e3 / seconds, path.stat().st_size / 1e6
            row(label, *sizes, *(f"{difference:.2%}" for difference in differences))
            page.close()


if __name__ == "__main__":
    main()
