"""`verify()` of each family with free parameters, from a cold cache, compilation included."""

import os
import subprocess
import sys
import tempfile

from timing import hardware

from markopula.catalogue import FAMILIES

TARGET = 30
FROM_FORMULAS = [*(f"nelsen {k}" for k in (2, *range(7, 23))), "bb1", "bb6", "bb7", "bb8", "tawn"]
SCRIPT = """
import sys, time
import markopula as mk
name, *number = sys.argv[1].split()
fast = getattr(mk.families, name)(*map(int, number)).compile()
start = time.perf_counter()
assert fast.verify().passed
print(time.perf_counter() - start)
"""


def main() -> int:
    print(f"verify(), free parameters, cold cache, seconds. {hardware()}\n")
    times = []
    for name in sys.argv[1:] or [*FAMILIES, *FROM_FORMULAS]:
        with tempfile.TemporaryDirectory() as folder:
            cold = os.environ | {"MARKOPULA_CACHE": folder}
            command = [sys.executable, "-c", SCRIPT, name]
            times.append(float(subprocess.check_output(command, env=cold)))
        print(f"{name:20}{times[-1]:5.1f}", flush=True)
    return int(max(times) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
