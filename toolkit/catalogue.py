"""The modules that ship in `markopula.generated`, and how they are written."""

import importlib
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from markopula.codegen.backends import numba_source
from markopula.codegen.files import write_atomically
from markopula.codegen.program import Program
from markopula.codegen.progress import track
from markopula.codegen.verification import Report
from markopula.derivations.copulas.compiling import copula_program
from markopula.derivations.copulas.copula import Copula
from markopula.derivations.copulas.paragraphs import copula_paragraphs
from markopula.derivations.latex.document import fragment
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.models.markov.contagion import contagion, two_firms

from . import families, generated

FOLDER = Path(generated.__file__).resolve().parent


FAMILIES = [
    "independence",
    "upper_frechet",
    "lower_frechet",
    "clayton",
    "gumbel",
    "frank",
    "joe",
    "amh",
    "fgm",
    "plackett",
    "galambos",
    "husler_reiss",
    "marshall_olkin",
    "gaussian",
    "student",
]


_RUNTIME = "_runtime"


class Entry(NamedTuple):
    copula: Copula
    program: Program
    tex: str


def _chain(name: str, model: Chain) -> Entry:
    copula = model.copula()
    return Entry(copula, copula_program(copula), model.latex(label=name))


def _ratio(ratio: int) -> Entry:
    return _chain(f"ratio_{ratio}", two_firms("a", "b", f"{ratio}*(a+b)", f"{ratio}*(a+b)"))


def _family(name: str) -> Entry:
    copula = getattr(families, name)()
    program = copula_program(copula, delegate=f"markopula.families:{name}")
    return Entry(copula, program, fragment(copula_paragraphs(copula, None, name)))


CATALOGUE: dict[str, Callable[[], Entry]] = {
    "two_firms": lambda: _chain("two_firms", two_firms("a", "b", "a_after_b", "b_after_a")),
    "common_shock": lambda: _chain(
        "common_shock", contagion({"A": "a", "B": "b"}, shocks={"A+B": "shock"})
    ),
    **{f"ratio_{ratio}": partial(_ratio, ratio) for ratio in (2, 3, 4)},
    **{name: partial(_family, name) for name in FAMILIES},
}


class Derived:
    """The catalogue's files for a folder. In a package its modules share one run-time library."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._texts, self._copulas = folder, dict[str, str](), dict[str, Copula]()
        runtime = f".{_RUNTIME}" if (folder / "__init__.py").is_file() else None
        for name in track(CATALOGUE, "Deriving"):
            self._copulas[name], program, tex = CATALOGUE[name]()
            self._texts |= {
                f"{name}.py": numba_source.generate(program, runtime),
                f"{name}.tex": tex,
            }
        if runtime:
            modules = (self._texts[f"{name}.py"] for name in CATALOGUE)
            self._texts[f"{_RUNTIME}.py"] = numba_source.shared_runtime(modules)

    def outdated(self) -> dict[Path, str]:
        """The files that differ from these, with their new texts."""
        texts = {self._folder / name: text for name, text in self._texts.items()}
        return {
            path: text
            for path, text in texts.items()
            if not path.is_file() or path.read_bytes().replace(b"\r\n", b"\n") != text.encode()
        }

    def strays(self) -> list[Path]:
        """Modules and LaTeX files that the catalogue does not produce."""
        found = (
            path for pattern in ("*.py", "*.tex") for path in sorted(self._folder.glob(pattern))
        )
        return [path for path in found if path.name not in (*self._texts, "__init__.py")]

    def reports(self) -> Iterator[Report]:
        """The report on each module that would change, loaded from a copy of the new files."""
        changed = {path.name for path in self.outdated()}
        names = [x for x in CATALOGUE if changed & {f"{x}.py", f"{_RUNTIME}.py"}]
        with tempfile.TemporaryDirectory() as folder:
            write_atomically({Path(folder, name): text for name, text in self._texts.items()})
            package = ModuleType(f"markopula_{Path(folder).name}")
            package.__path__, sys.modules[package.__name__] = [folder], package
            for name in track(names, "Verifying"):
                yield self._copulas[name].verify(
                    importlib.import_module(f".{name}", package.__name__)
                )
