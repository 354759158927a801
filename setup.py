"""Compile the per-observation code if possible. Otherwise the same files run interpreted."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Bounds checks stay on: no input and no loaded state can read outside a buffer.
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "infer_types": True,
    "wraparound": False,
    "initializedcheck": False,  # an unset buffer has length 0, which the bounds check sees
    "auto_pickle": False,
    "binding": False,
}
# Cython's code for buffers is most of each module, so it is compiled once, into this one.
SHARED = "streamcp._shared"
# None of these changes a result. Fused multiply-adds would round differently from the interpreter.
FLAGS = ["-g0", "-w", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# The install is shorter if a module's start-up code is left as it is, and if the modules that do
# little arithmetic on each value are optimized lightly.
FLAGS.append("-DCYTHON_SMALL_CODE=__attribute__((optimize(0)))")
LIGHT = {
    "_shared",
    "ongoing",
    "rule",
    "running",
    "slopes",
    "flatline",
    "variance",
}


class AllOrNothing(build_ext):
    """The modules call each other in C, so one that fails to compile takes the others with it."""

    def run(self) -> None:
        self.parallel = os.cpu_count()
        try:
            super().run()
        except Exception as error:
            print(f"streamcp will run interpreted: {error}", file=sys.stderr)
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions = []


def extension(name: str, source: Path) -> Extension:
    flags = FLAGS + (
        ["-O1", "-DCYTHON_INLINE="] if source.stem in LIGHT else ["-O2", "-finline-limit=1500"]
    )
    return Extension(
        name, [source.as_posix()], extra_compile_args=[] if sys.platform == "win32" else flags
    )


def extensions() -> list[Extension]:
    if os.environ.get("STREAMCP_INTERPRETED"):
        return []
    modules = [
        extension(".".join(path.relative_to("src").with_suffix("").parts), path.with_suffix(".py"))
        for path in sorted(Path("src/streamcp").rglob("*.pxd"))
    ]
    Path("build/c").mkdir(parents=True, exist_ok=True)
    return cythonize(
        [extension(SHARED, Path("build/c/_shared.c")), *modules],
        build_dir="build/c",
        include_path=["src"],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
    )


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
