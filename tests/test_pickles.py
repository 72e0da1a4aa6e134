import io
import pickle

import pytest
from reference import DATA

import pcdmx


def frozen(name):
    return pickle.loads((DATA / "format-1" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    ("kind", "member", "expected"),
    [
        (pcdmx.Table, "action", [1.1395273127325773, 0.42333815355962334, 0.20906650541135485]),
        (pcdmx.Action, "value", [0.3744503036702883, 0.25963633400296016]),
        (pcdmx.Levels, "energies", [1.5555426021575351, 2.0703021714338696]),
        (pcdmx.Simulation, "energy", -1.2435803145370534),
    ],
)
def test_pickles_of_format_1_load_and_pickle_again(kind, member, expected):
    first = frozen(kind.__name__.lower())
    for result in (first, pickle.loads(pickle.dumps(first))):
        assert type(result) is kind
        assert getattr(result, member) == pytest.approx(expected, rel=0, abs=0)
        assert result.converged
        assert result.parameters["version"] == "0.1.0"
        assert str(result)


def test_pickled_run_of_format_1_keeps_its_species_and_tables():
    run = frozen("simulation")
    assert run.species[0] == pcdmx.Species(1, -1, 1, name="e")
    assert run.labels == ("e-1",)
    assert run.tables[0](0.0) == run.tables[0].action[0]
    assert run.plot().lines


@pytest.mark.parametrize(
    "value",
    [*map(frozen, ["table", "action", "levels", "simulation"]), pcdmx.ConvergenceWarning("late")],
    ids=lambda value: type(value).__name__,
)
def test_new_pickles_name_no_private_module(value):
    named = set()

    class Listening(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    assert type(Listening(io.BytesIO(pickle.dumps(value))).load()) is type(value)
    assert {module for module in named if module.startswith("pcdmx")} == {"pcdmx"}
