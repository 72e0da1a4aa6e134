"""Turn the published program into a subroutine: python adapt.py LISTING OUTPUT.

LISTING is the program's .f file or the paper's .tex. The arithmetic is left as it is: inputs and
constants become arguments, input and output statements go, and each row is stored.
"""

import re
import sys
from pathlib import Path

_OPENING = """\
      subroutine main_loop(tau,mu1,mu2,z1,z2,ni,mnmc,potk,seed,
     &     a,delta,epsmc,epsd,rows,action,counts)"""
_DECLARATIONS = """\
      integer   seed,rows
      real*8    action(rows)
      integer*8 counts(rows)
cf2py intent(out) action,counts
      call srand(seed)"""
_STORE = """\
         action(id)=pcdm
         counts(id)=nmc"""
_CONTINUED = r".*(\n     &.*)*\n"

# (pattern, replacement), each of which must match
_EDITS = (
    (r"^ +program \w+ *$", _OPENING),
    (r"^ +parameter\(a=.*\n", ""),
    (r"^ +character potk\*3,.*$", rf"\g<0>\n{_DECLARATIONS}"),
    (r"^ 20 .*$", rf"\g<0>\n{_STORE}"),
    (rf"^ +(write|read|print|open|close|call flush|tabf=|100 +format){_CONTINUED}", ""),
    (r"^ +stop *$", "      return"),
)


def program_text(path: Path) -> str:
    source = path.read_text(encoding="utf-8", errors="replace")
    if path.suffix.lower() != ".tex":
        return source
    for block in re.findall(r"\\begin\{verbatim\}\n(.*?)\\end\{verbatim\}", source, re.S):
        if re.match(r"\s*program ", block):
            return block
    raise SystemExit(f"{path} holds no FORTRAN program in a verbatim block")


def as_subroutine(source: str) -> str:
    for pattern, replacement in _EDITS:
        source, matches = re.subn(pattern, replacement, source, flags=re.M)
        if not matches:
            raise SystemExit(f"this is not the published listing: nothing matches {pattern!r}")
    return source


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(as_subroutine(program_text(Path(sys.argv[1]))))
