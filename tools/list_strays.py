"""List what a wheel must not take from a folder: python tools/list_strays.py pcdmx

Each line has a kind, a tab and a path. "litter" is what tools and editors leave, and "new" is any
other file that git does not track. An sdist holds only tracked files, so it needs no git.
"""

import subprocess
import sys
from pathlib import Path

LITTER = ("*.pyc", "*.pyc.*", "*.so", "*.o", "*.c", "*.html", "*.orig", "*.rej", "*~", ".*")


def strays(package: Path) -> dict[str, str]:
    files = [file.relative_to(package) for file in package.rglob("*") if not file.is_dir()]
    litter = {file.as_posix() for file in files if any(map(file.match, LITTER))}
    untracked = _untracked(package)
    return {
        name: "litter" if name in litter else "new"
        for name in sorted(litter if untracked is None else untracked)
    }


def _untracked(package: Path) -> list[str] | None:
    if not (package.parent / ".git").exists():
        return None
    try:
        listing = subprocess.check_output(["git", "ls-files", "--others", "-z"], cwd=package)
    except (OSError, subprocess.CalledProcessError):
        return None
    return listing.decode(errors="replace").split("\0")[:-1]


if __name__ == "__main__":
    for name, kind in strays(Path(sys.argv[1])).items():
        print(f"{kind}\t{name}")
