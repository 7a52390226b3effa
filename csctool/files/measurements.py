"""Measurements files. `operators.measurements` knows their keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from csctool.errors import InputError
from csctool.files.arrays import NPZ, read_arrays, write_arrays
from csctool.files.faults import blame_file, read_start
from csctool.files.limits import check_pixels
from csctool.operators.measurements import Measurements, parse_measurements

FORMAT = 1


def read_measurements(path: Path) -> Measurements:
    with blame_file(path):
        if not read_start(path).startswith(NPZ):
            raise InputError("this is not a .npz file of measurements, such as `csctool degrade sense` writes")
        arrays = read_arrays(path)
        if "atoms" in arrays:
            raise InputError("this is a dictionary, not measurements; pass it with --dictionary")
        measurements = parse_measurements(arrays)
        check_pixels(measurements.shape[0], measurements.shape[1])
        return measurements


def save_measurements(path: Path, measurements: Mapping[str, Any]) -> None:
    write_arrays(path, {"format": FORMAT, **measurements})
