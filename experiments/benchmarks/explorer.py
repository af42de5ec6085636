"""How soon the explorer's page shows a new view of `quickstart`: coarse, and then whole.

It needs the `test` extra, and Chromium. Times run from the change of address to the frame that
draws those points, so they include the browser's work, on the same cores.
"""

import shutil
import statistics
import subprocess
import sys

from measuring import describe_machine
from playwright.sync_api import sync_playwright

RUNS = 3
# The centre and the width of x, and then of vx.
VIEWS = {
    "the whole scan": (1.04, 0.08, 0, 0.3),
    "2 times nearer": (1.04, 0.04, 0.04, 0.15),
    "10 times nearer": (1.0412, 0.008, 0.046, 0.03),
    "1000 times nearer": (1.04124, 8e-5, 0.046087, 3e-4),
}
# The page is "arriving" once it has every sixteenth point each way.
WATCH = """hash => new Promise(resolve => {
  const [begun, times] = [performance.now(), {}];
  const mark = name => requestAnimationFrame(() => setTimeout(() => {
    times[name] ??= (performance.now() - begun) / 1000;
    if (name === "whole") resolve([times.coarse, times.whole]);
  }));
  const observer = new MutationObserver(() => {
    if (document.body.dataset.state === "arriving") mark("coarse");
    if (document.body.dataset.state === "done") observer.disconnect(), mark("whole");
  });
  observer.observe(document.body, {attributes: true});
  location.hash = hash;
})"""


def address(view: tuple[float, ...], run: int) -> str:
    """With a width that no earlier run had, so that nothing is remembered."""
    x, x_width, vx, vx_width = view
    x_width *= 1 + (run + 1) / 1000
    return f"center.x={x}&width.x={x_width:.4g}&center.vx={vx}&width.vx={vx_width}"


def main() -> None:
    print(describe_machine())
    command = [sys.executable, "-m", "jaxfli", "explore", "quickstart", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1440, "height": 860})
                page.goto(server.stdout.readline().strip())
                page.wait_for_selector("body[data-state=done]", timeout=300_000)
                for name, view in VIEWS.items():
                    runs = [page.evaluate(WATCH, address(view, run)) for run in range(RUNS)]
                    coarse, whole = (
                        f"{statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})"
                        for times in zip(*runs, strict=True)
                    )
                    print(f"{name:<18} coarse {coarse}, 401 x 401 points {whole}", flush=True)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
