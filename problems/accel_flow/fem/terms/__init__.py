"""The terms of the momentum equation. `term.py` says what a term is."""

from accel_flow.fem.terms.inertia import Inertia
from accel_flow.fem.terms.term import Term
from accel_flow.model.flow import Flow


def optional_terms(flow: Flow) -> list[type[Term]]:
    """Return the kinds of term that a flow has beside its stress, its loads and any slip."""
    return [kind for kind in (Inertia, *flow.more_terms) if kind.applies_to(flow)]
