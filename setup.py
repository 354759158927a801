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


def extensions() -> list[Extension]:
    if os.environ.get("STREAMCP_INTERPRETED"):
        return []
    # Fused multiply-adds would round differently from the interpreter.
    flags = [] if sys.platform == "win32" else ["-O2", "-g0", "-ffp-contract=off"]
    modules = [
        Extension(
            ".".join(declarations.relative_to("src").with_suffix("").parts),
            [declarations.with_suffix(".py").as_posix()],
            extra_compile_args=flags,
        )
        for declarations in sorted(Path("src/streamcp/online").rglob("*.pxd"))
    ]
    return cythonize(
        modules, build_dir="build/c", include_path=["src"], compiler_directives=DIRECTIVES
    )


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
