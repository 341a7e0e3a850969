"""The one step that pyproject.toml cannot state. All settings are there."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithSharedR(build_py):
    """The code that handles a merMod has one source, in the R package. Wheels get a copy."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for name in ("mermod.R", "mended.R", "satterthwaite.R"):
                self.copy_file(f"R/R/{name}", str(Path(self.build_lib, "pyvarcomp/sources/r")))


setup(cmdclass={"build_py": BuildWithSharedR})
