"""Print every ratio from one run: `make bench`, or `make bench ONLY="floor node"`."""

import compileall
import importlib
import sys
import traceback

from benchmarks.measuring import ROOT, show

ALL = (
    "tuning sweep_ticks chebyshev lockstep floor fault_cost peers rounds auto spawn"
    " launch memory node exchange training training_accuracy training_steps training_links"
    " tracking tracking_cost overlay healing watch simulator million readers containers"
)

if __name__ == "__main__":
    names = sys.argv[1:] or ALL.split()
    if unknown := {name for name in names if not (ROOT / "benchmarks" / f"{name}.py").is_file()}:
        sys.exit(f"no benchmark {min(unknown)!r}; there are: {ALL}")
    compileall.compile_dir(ROOT / "accgossip", quiet=1)  # As pip does when it installs a package.
    failed = []
    for name in names:
        print(f"\n{name}", flush=True)
        try:
            show(importlib.import_module(f"benchmarks.{name}").measure())
        except Exception:
            traceback.print_exc()
            failed.append(name)
    sys.exit(f"these did not finish: {', '.join(failed)}" if failed else 0)
