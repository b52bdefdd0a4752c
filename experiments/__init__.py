"""Ready specs: `episweep run NAME` runs one, and `episweep examples NAME` prints it."""

from pathlib import Path


def shipped() -> dict[str, Path]:
    """The spec files, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}


def cluster_files() -> dict[str, Path]:
    """An example for `--cluster`, for each batch system."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("clusters/*.yaml"))}
