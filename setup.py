"""The one step that pyproject.toml cannot state. All settings are there."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithSharedR(build_py):
    """The code that handles a merMod has one source, in the R package. Wheels get a copy."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for path in Path("MANIFEST.in").read_text().split()[1:]:  # all but "include"
                self.copy_file(path, str(Path(self.build_lib, "pyvarcomp/sources/r")))


setup(cmdclass={"build_py": BuildWithSharedR})
