"""Hatch's metadata hook: the dependencies, with mmgpy only where it has a wheel."""

from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging import tags

# The systems of mmgpy 0.17's wheels. Elsewhere pip would have to compile it.
_WHEELS = (
    "platform_python_implementation == 'CPython' and python_version < '3.15' and ("
    "(sys_platform == 'linux' and (platform_machine == 'x86_64' or platform_machine == 'aarch64'))"
    " or (sys_platform == 'darwin' and platform_machine == 'arm64')"
    " or (sys_platform == 'win32' and platform_machine == 'AMD64'))"
)


class DependencyHook(MetadataHookInterface):
    """Markers cannot tell musl or an old glibc from other Linux, so the build looks for itself."""

    def update(self, metadata: dict[str, Any]) -> None:
        """Set the dependencies."""
        platforms = list(tags.platform_tags())
        linux = any("linux" in platform for platform in platforms)
        fits = not linux or any(platform.startswith("manylinux_2_28_") for platform in platforms)
        remesher = [f"{own}; {_WHEELS}" for own in metadata["optional-dependencies"]["remesh"]]
        metadata["dependencies"] = [*self.config["dependencies"], *(remesher if fits else [])]
