"""The generated C on another processor, whose compiler fuses multiplications with additions."""

import re
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from sweeping import built, require

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
pytestmark = pytest.mark.skipif(
    not (shutil.which(COMPILER) and shutil.which(EMULATOR)),
    reason="it needs Debian's gcc-aarch64-linux-gnu and qemu-user",
)
# The command line gives a function and the sizes of a table, which comes on stdin by columns.
DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include "code.h"

int main(int count, char **words)
{
    void (*functions[])(size_t, const double *const *, const ptrdiff_t *, double *) = {%s};
    size_t rows = atoi(words[2]), points = atoi(words[3]), columns = atoi(words[4]);
    double *table = malloc(8 * rows * (columns + 1));
    const double *arguments[32];
    ptrdiff_t steps[32];
    if (count != 5 || fread(table, 8, rows * columns, stdin) != rows * columns)
        return 1;
    for (size_t k = 0; k < columns; k++) {
        arguments[k] = table + k * rows;
        steps[k] = k < points;
    }
    functions[atoi(words[1])](rows, arguments, steps, table + columns * rows);
    return fwrite(table + columns * rows, 8, rows, stdout) != rows;
}
"""


def emulated(program, number, *points, **parameters):
    columns = np.broadcast_arrays(*points, *(parameters[name] for name in sorted(parameters)))
    sizes = number, columns[0].size, len(points), len(columns)
    given = np.array(columns, dtype="<f8").tobytes()
    command = [EMULATOR, program, *map(str, sizes)]
    found = subprocess.run(command, input=given, capture_output=True, check=True).stdout
    return np.frombuffer(found, "<f8").reshape(columns[0].shape)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("F.clayton(5)", "cdf|pdf|hfunc1|hinv1"),
        ("F.nelsen(19, '5/2')", "cdf|logpdf|hfunc1"),
        ("example('example_3_5_1').copula('A', 'B')", ".*"),
        ("ring().marginal('A')", ".*"),
    ],
)
def test_the_c_passes_verification(text, wanted, tmp_path):
    subject = built(text)
    files = subject.compile("c", "code").files
    names = re.findall(rf"void code_({wanted})_strided", files["code.h"])
    driver = DRIVER % ", ".join(f"code_{name}_strided" for name in names)
    for name, source in (files | {"driver.c": driver}).items():
        (tmp_path / name).write_text(source)
    command = [COMPILER, "-O2", "-static", "driver.c", "code.c", "-lm", "-o", "program"]
    subprocess.run(command, cwd=tmp_path, check=True)
    report = subject.verify(
        {x: partial(emulated, tmp_path / "program", k) for k, x in enumerate(names)}
    )
    require(report)
    assert len(report.functions) >= 3
