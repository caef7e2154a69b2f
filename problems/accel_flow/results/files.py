"""The files that a solved flow writes."""

from pathlib import Path

from accel_flow.model.flow import Flow
from accel_flow.results.estimate import Estimate
from accel_flow.results.fields import Fields
from accel_flow.results.picture import write_picture
from accel_flow.results.tables import write_profiles
from accel_flow.results.vtu import write_vtu


def write_results(
    flow: Flow, fields: Fields, error: Estimate | None, directory: Path
) -> list[Path]:
    """Write the VTU file, the profiles and the picture. Every rank calls this."""
    return [
        write_vtu(fields, error, directory),
        *write_profiles(flow, fields, directory),
        write_picture(fields, directory / "flow.png", flow.units),
    ]
