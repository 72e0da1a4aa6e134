"""Make one file of pcdmx.c and its parts: python tools/join_library.py SOURCE DESTINATION

A wheel has the library in this form, so that a program can carry a copy of it.
"""

import re
import sys
from pathlib import Path


def joined(source: Path) -> str:
    def part(line: re.Match[str]) -> str:
        return "\n" + (source.parent / line[1]).read_text()

    return re.sub(r'#include "(parts/\w+\.h)"\n', part, source.read_text())


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(joined(Path(sys.argv[1])))
