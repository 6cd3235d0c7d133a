"""The program's version."""

from importlib import metadata


def app_version() -> str:
    try:
        return metadata.version("physiobench")
    except metadata.PackageNotFoundError:
        return "unknown"
