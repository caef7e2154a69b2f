"""The files that a solved flow writes."""

from pathlib import Path

from accel_flow.flow import Flow
from accel_flow.output.picture import write_picture
from accel_flow.output.tables import write_profiles
from accel_flow.output.vtu import write_vtu
from accel_flow.quantities import Fields


def write_results(flow: Flow, fields: Fields, directory: Path) -> list[Path]:
    """Write the VTU file, the profiles and the picture. Every rank calls this."""
    return [
        write_vtu(fields, directory),
        *write_profiles(flow, fields, directory),
        write_picture(fields, directory / "flow.png"),
    ]
