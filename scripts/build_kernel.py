"""Hatch's build hook: compile accel/kernels/*.c if this machine can, and else leave them out."""

import shutil
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension
from setuptools.errors import BaseError, CCompilerError

_FOLDER = "accel/kernels"


class KernelHook(BuildHookInterface):
    """One module serves every Python from 3.11, as it uses the stable ABI."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add the compiled module to the wheel, or put it beside its sources if editable."""
        folder = Path(self.root, _FOLDER)
        self._scratch = tempfile.TemporaryDirectory()
        try:
            module = compile_kernel(folder, self._scratch.name)
        except (BaseError, CCompilerError, OSError) as error:
            self.app.display_warning(f"accel will use its slower NumPy kernel: {error}")
            module = None
        if version == "editable":
            for old in folder.glob("_compiled.*"):
                old.unlink()
            if module is not None:
                shutil.copy(module, folder)
        elif module is not None:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(module)] = f"{_FOLDER}/{module.name}"
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove the compiler's files."""
        self._scratch.cleanup()


def compile_kernel(folder: Path, scratch: str) -> Path:
    """Return the path of the module, which is built under `scratch`."""
    windows = sysconfig.get_platform().startswith("win")
    extension = Extension(
        "accel.kernels._compiled",
        sorted(map(str, folder.glob("*.c"))),
        include_dirs=[np.get_include()],
        extra_compile_args=["/std:c11", "/utf-8"] if windows else ["-O3", "-fvisibility=hidden"],
        libraries=[] if windows else ["m"],
        py_limited_api=True,
    )
    command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = scratch
    command.ensure_finalized()
    command.run()
    return Path(command.get_ext_fullpath(extension.name))
