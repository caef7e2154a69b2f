"""The public surface, which later releases must keep. Add to it only on purpose."""

import inspect
import re
from dataclasses import dataclass
from typing import NamedTuple

import accel
import accel.testing
import accel.toolkit
import accel_classic
import accel_flow
from support.processes import ROOT

NAMES = {
    accel: """Accelerator AcceleratorSpec Anderson Auto BatchResult CommandSpec ConvergenceError
        ExperimentSpec
        FixedPointOperator HasAccelerator HasBegin HasDerivative HasInitialGuess HasMerit
        HasMeritSlope HasOutput HasProjection HasQuantities HasReport HasSpace HasStages HasState
        HasWarmStart Interrupted Memory
        NGMRES Picard ProblemSpec Result SQUAREM Space Status Step Stepper hookimpl
        sensitivity solve solve_batch""",
    accel.testing: """Example InnerProduct KnownMap Outcome Survey bistable_maps check_accelerator
        check_basins check_operator contractions in_complex in_single_precision inner_products judge
        linear_maps scaled shifted side_by_side slowed smooth_maps survey with_kinks zoo""",
    accel.toolkit: """Array Context History Method Move Picture Point Report Strategy anywhere
        atomic check_choice
        check_integer check_number handlers_kept inner_loop largest launched_ranks line_minimum
        literal on_root plus_minus
        prepare_directory require_memory save_figure suggestion table together total world
        write_page""",
    accel_classic: "Bratu ElasticTube HEquation PoissonMixture",
    accel_flow: """Bingham BinghamCavity BinghamChannel Carreau Casson Duct Flow HerschelBulkley
        Inflow Law ManufacturedStokes Mesh Newtonian PowerLaw Pressure Profile Region Rotation Slip
        Solution Symmetry Traction Uncertain Velocity annulus circle name_boundaries operator
        polygon read_case read_line read_mesh rectangle solve solve_line""",
}


def is_documented(thing):
    """Tell whether somebody wrote a docstring. A dataclass without one is given its signature."""
    if not inspect.isclass(thing):
        return bool(inspect.getdoc(thing))
    text = vars(thing).get("__doc__")
    return bool(text) and not text.startswith(f"{thing.__name__}(")


def test_the_public_names_are_these_and_each_is_documented():
    for module, names in NAMES.items():
        assert sorted(module.__all__) == names.split()
        assert [name for name in names.split() if not is_documented(getattr(module, name))] == []


def test_a_docstring_that_is_generated_or_inherited_does_not_count():
    class Base:
        """Has one."""

    @dataclass
    class Bare:
        size: int = 1

    class Pair(NamedTuple):
        first: int

    class Heir(Base):
        pass

    assert [is_documented(kind) for kind in (Base, Bare, Pair, Heir)] == [True, False, False, False]


def test_the_arguments_of_the_contract_keep_their_order_and_defaults():
    def defaults(function, count):
        parameters = list(inspect.signature(function).parameters.values())[:count]
        return [(parameter.name, parameter.default) for parameter in parameters]

    assert defaults(accel.solve, 9)[1:] == [
        ("x0", None), ("accelerator", None), ("rtol", 1e-8), ("atol", 0.0),
        ("max_evaluations", 1000), ("space", None), ("callback", None), ("raise_on_failure", True),
    ]  # fmt: skip
    assert defaults(accel.Anderson, 5) == [
        ("depth", 10), ("damping", 1.0), ("restart", None), ("min_sine", None), ("min_sigma", None),
    ]  # fmt: skip


def test_the_example_plugin_is_short_and_imports_public_modules_only():
    # import-linter holds this for the packages; it cannot follow single modules.
    sources = {
        path.name: path.read_text("utf-8") for path in (ROOT / "plugins/example").glob("*.py")
    }
    used = set(re.findall(r"^\s*(?:from|import) (accel\b\S*)", "".join(sources.values()), re.M))
    assert used == {"accel", "accel.testing", "accel.toolkit"}
    assert len(sources["accel_wary.py"].splitlines()) < 60
