"""The values in data/*.csv, which come from a separate plain NumPy solver."""

import csv
import itertools
from pathlib import Path

import numpy as np

DATA = Path(__file__).parent / "data"
PROTON = 1836.15267


def _value(word):
    try:
        return float(word or "nan")
    except ValueError:
        return word


def rows(name):
    with (DATA / f"{name}.csv").open() as file:
        return [{key: _value(word) for key, word in row.items()} for row in csv.DictReader(file)]


def keywords(row):
    """The arguments of pcdmx that a row gives."""
    found = {
        key: row[key]
        for key in ("t", "n", "momentum", "radius", "potential", "model")
        if key in row
    }
    if "z1z2" in row:
        found |= {"masses": (row["mass1"], row["mass2"]), "charges": (row["z1z2"], 1)}
    return found


def cases(name):
    """(arguments, columns) for each run of rows about one system."""
    found = []
    for arguments, group in itertools.groupby(rows(name), keywords):
        group = list(group)
        found.append((arguments, {key: np.array([row[key] for row in group]) for key in group[0]}))
    return found


def case(name, **wanted):
    return next(pair for pair in cases(name) if wanted.items() <= pair[0].items())


def label(value):
    if "action" in value or "energy" in value:
        return ""
    return "-".join(str(item).replace(" ", "") for item in value.values())
