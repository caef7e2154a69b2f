"""Upgrading the checkpoints of earlier releases as they are read. Nothing else knows their form.

Version 1 was written by a9db03d, and with more keys by cba8133. An upgrade keeps the record of
steps and the point to go on from. It keeps the accelerator's window where that still has a meaning.
"""

import math
from collections.abc import Callable
from typing import Any

Tree = dict[str, Any]

_TEST = ("entries", "lag", "lag_index", "laggard", "zero_below")
_CONTINUATION = {
    "spectrum": "ritz", "stage": "regime", "leapt": "has_extrapolated", "watch": "cycles",
}  # fmt: skip


def upgraded(tree: Tree, version: int) -> Tree:
    """Return one rank's part of a checkpoint of any version, in today's form."""
    for upgrade in _UPGRADES[version - 1 :]:
        tree = upgrade(tree)
    return tree


def for_corrected_map(tree: Tree) -> Tree:
    """Drop all that depends on the values of a map that has been corrected since it was saved."""
    run = tree["run"]
    identity = {key: tree["identity"][key] for key in ("problem", "accelerator", "x")}
    progress = {"best": run["x"], "least": math.inf, "best_index": len(run["history"])}
    afresh = {"progress": progress, "test": {}, "previous": None, "weights": None, "method": None}
    return {"identity": identity, "residual": None, "run": run | afresh | {"check": {}}}


def _from_version_1(tree: Tree) -> Tree:
    old = tree["run"]
    test = {key: old[key] for key in _TEST if key in old}
    if "noise_wait" in old:
        test["noise"] = {"wait": old["noise_wait"]}
    if not test.get("laggard"):
        test["lag_index"] = -1
    # The default of a9db03d had no continuation, which cannot be had from its window.
    is_first_auto = "entries" not in old and tree["identity"]["accelerator"]["name"] == "Auto"
    run = {key: old[key] for key in ("x", "history", "operator")} | {
        "previous": old.get("previous"),
        "progress": {key: old[key] for key in ("best", "least", "best_index")},
        "test": test,
        "check": {},
        "weights": old.get("weights"),
        "method": None if is_first_auto else _with_new_names(old["method"]),
    }
    return tree | {"run": run}


def _with_new_names(state: Any) -> Any:
    """Rename what `Auto` saved, also inside the state of a plugin that wraps it."""
    if isinstance(state, list):
        return [_with_new_names(item) for item in state]
    if not isinstance(state, dict):
        return state
    if not {"course", "guard", "positivity"} <= state.keys():
        return {key: _with_new_names(value) for key, value in state.items()}
    continuation = {_CONTINUATION.get(key, key): value for key, value in state["course"].items()}
    least_total = math.inf if state["positivity"]["leaks"] else 0.0
    positivity = {"positive": state["positivity"]["positive"], "least_total": least_total}
    kept = {key: value for key, value in state.items() if key != "course"}
    return kept | {"continuation": continuation, "positivity": positivity}


_UPGRADES: tuple[Callable[[Tree], Tree], ...] = (_from_version_1,)
VERSION = len(_UPGRADES) + 1
