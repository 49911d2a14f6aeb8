"""Break the proof in small ways, and check that the tests notice: `python tools/mutate.py [WORD...]`.

Each entry of mutations.toml replaces one piece of text in one module, and names tests of which one must then
fail. The change is made in memory, in a forked process, so no file is touched. It needs a system with fork.
"""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
import tempfile
import tomllib
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
# Imported once, before forking, since that takes longer than most of the tests.
_LIBRARIES = (
    "pytest",
    "torch",
    "scipy.integrate",
    "scipy.signal",
    "scipy.stats",
    "matplotlib.figure",
    "mpmath",
)
# Seconds after which a mutant counts as not noticed: a hang is no verdict.
_PATIENCE = 300
_PASSED, _FAILED = 0, 1  # pytest's exit codes


class Mutation(NamedTuple):
    name: str
    file: str  # below trajcert/
    old: str
    new: str
    tests: list[str]  # below tests/

    @property
    def path(self) -> Path:
        return ROOT / "trajcert" / self.file

    def code(self) -> CodeType:
        source = self.path.read_text(encoding="utf-8")
        if (count := source.count(self.old)) != 1:
            raise LookupError(f"{self.name}: {self.old!r} occurs {count} times in {self.file}, not once")
        return compile(source.replace(self.old, self.new), self.path, "exec")


def _install(mutation: Mutation) -> None:
    get_code, mutant = SourceFileLoader.get_code, mutation.code()

    def mutated(loader: SourceFileLoader, name: str) -> CodeType | None:
        return mutant if Path(loader.path).resolve() == mutation.path else get_code(loader, name)

    SourceFileLoader.get_code = mutated


def _run(tests: list[str], mutation: Mutation | None) -> tuple[int, str]:
    """pytest's exit code and its output, from a process of its own."""
    with tempfile.TemporaryFile("w+") as output:
        if not (child := os.fork()):
            status = 3
            try:
                os.dup2(output.fileno(), 1)
                signal.alarm(_PATIENCE if mutation else 0)
                if mutation:
                    _install(mutation)
                # To rewrite assertions, pytest would load modules named *_test.py itself, unmutated.
                flags = ["-q", "--tb=line", "--assert=plain", "-p", "no:cacheprovider"]
                flags += ["-x"] * bool(mutation)
                status = sys.modules["pytest"].main([*flags, *(f"tests/{test}" for test in tests)])
                sys.stdout.flush()
            finally:
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        output.seek(0)
        return status, output.read()


def _stale(mutations: list[Mutation]) -> list[str]:
    faults = []
    for mutation in mutations:
        try:
            mutation.code()
        except (LookupError, OSError, SyntaxError) as error:
            faults.append(str(error))
    return faults


def _outcome(mutation: Mutation) -> str:
    status, output = _run(mutation.tests, mutation)
    if status == _PASSED:
        return "SURVIVED"
    # A mutant that only crashes shows nothing about the tests.
    crashed = any(name in output for name in ("NameError", "TypeError", "AttributeError", "ImportError"))
    return "killed" if status == _FAILED and not crashed else f"ERROR\n{output}"


def _say(text: str) -> None:
    sys.stdout.write(f"{text}\n")
    sys.stdout.flush()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only mutations whose name or file has one of these")
    parser.add_argument("--patterns-only", action="store_true", help="only check that each still applies")
    arguments = parser.parse_args()
    entries = tomllib.loads((ROOT / "tools" / "mutations.toml").read_text(encoding="utf-8"))
    mutations = [Mutation(name, **entry) for name, entry in entries.items()]
    mutations = [m for m in mutations if any(word in m.name + m.file for word in arguments.words or [""])]
    if not mutations:
        parser.error("no mutation has such a name or file")
    if stale := _stale(mutations):
        _say("\n".join(["These no longer apply. Update tools/mutations.toml:", *stale]))
        return 2
    if arguments.patterns_only:
        return 0

    os.chdir(ROOT)
    os.environ |= {"OMP_NUM_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    for library in _LIBRARIES:
        importlib.import_module(library)
    status, output = _run(sorted({test for mutation in mutations for test in mutation.tests}), None)
    if status != _PASSED:
        _say(f"The tests do not pass as they are:\n{output}")
        return 2
    killed = 0
    for mutation in mutations:
        killed += (outcome := _outcome(mutation)) == "killed"
        _say(f"{mutation.file}: {mutation.name}: {outcome}")
    _say(f"{killed} of {len(mutations)} mutations were killed.")
    return int(killed < len(mutations))


if __name__ == "__main__":
    sys.exit(main())
