"""How a flow is discretized and solved."""

from dataclasses import dataclass, field
from typing import Literal, get_args, get_origin, get_type_hints

from accel.toolkit import check_choice, check_integer, check_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a flow is discretized and solved. Each field's ``help`` says what it does."""

    element: Literal["taylor-hood", "mini"] = field(
        default="taylor-hood", metadata={"help": "P2–P1, or P1 with a bubble and P1."}
    )
    norm: Literal["l2", "h1"] = field(
        default="l2", metadata={"help": "Measure residuals by ‖u‖ or by ‖Du‖."}
    )
    iteration: Literal["picard", "newton"] = field(
        default="newton", metadata={"help": "The paper's Picard map, or primal–dual Newton."}
    )
    linear_solver: Literal["auto", "direct", "iterative"] = field(
        default="auto", metadata={"help": "auto chooses by size and dimension."}
    )
    engine: Literal["auto", "dolfinx", "skfem"] = field(
        default="auto", metadata={"help": "auto takes DOLFINx where it imports."}
    )
    accuracy: float | None = field(
        default=None, metadata={"help": "Adapt the mesh until the estimated error is below this."}
    )
    onset: bool = field(
        default=False,
        metadata={"help": "Find the factor on the loads at which the material begins to move."},
    )
    hold_weight: bool = field(
        default=False, metadata={"help": "With --onset, leave the body forces as they are."}
    )
    max_unknowns: int = field(
        default=1_000_000, compare=False, metadata={"help": "The most that adaptation may use."}
    )
    estimate_error: bool = field(
        default=True, compare=False, metadata={"help": "Report errors and estimated_error."}
    )
    coarse_start: bool | None = field(
        default=None,
        metadata={"help": "Start from the flow on a coarser mesh.  [default: for newton]"},
    )
    reuse_factors: bool | None = field(
        default=None,
        metadata={
            "help": "Let one factorization serve several inexact steps.  "
            "[default: for newton, from 20,000 unknowns]"
        },
    )
    petsc_options: str = field(
        default="",
        compare=False,
        metadata={"help": 'PETSc options, as in "-ksp_monitor -ksp_max_it 500".'},
    )

    def __post_init__(self) -> None:
        for name, hint in get_type_hints(Options).items():
            if get_origin(hint) is Literal:
                check_choice(name, getattr(self, name), get_args(hint))
        for name in ("coarse_start", "reuse_factors"):
            check_choice(name, getattr(self, name), (None, False, True))
        for name in ("estimate_error", "onset", "hold_weight"):
            check_choice(name, getattr(self, name), (False, True))
        if self.hold_weight and not self.onset:
            raise ValueError("hold_weight says which loads onset scales, so it needs onset too")
        check_integer("max_unknowns", self.max_unknowns, 1)
        check_accuracy(self.accuracy)


def check_accuracy(accuracy: float | None) -> None:
    """Refuse an accuracy that is out of reach, or means nothing."""
    if accuracy is not None:
        check_number("accuracy", accuracy, least=1e-8, below=1)


class DefaultAccuracy(float):
    """An accuracy that the user has not asked for, and that a turbulent duct may relax."""
