"""The two steps that pyproject.toml cannot state. All settings are there."""

import re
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


def description() -> str:
    """The README for a package index, where links into the repository would lead nowhere."""
    text = Path("README.md").read_text(encoding="utf-8")
    text = re.sub(r"!\[[^\]]*\]\((?!\w+://)[^)]*\)", "", text)
    return re.sub(r"\[([^\]]+)\]\((?!\w+://)([^)#\s]+)(?:#[^)]*)?\)", r"\1 (`\2`)", text)


setup(
    cmdclass={"build_py": BuildWithSharedR},
    long_description=description(),
    long_description_content_type="text/markdown",
)
