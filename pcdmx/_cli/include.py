"""Print the folder with pcdmx.h, pcdmx.c and pcdmx.f90, which read a saved table."""

import pcdmx
from pcdmx._cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    """It takes none."""


def run() -> None:
    print(pcdmx.get_include())
