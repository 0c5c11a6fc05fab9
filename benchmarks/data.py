"""Finds the public data files that benchmarks and tests read, and checks them against data.tsv.

`python -m benchmarks.data` lists the files that are missing or differ, and where to get each.
"""

import argparse
import csv
import functools
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import rawpy

ROOT = Path(__file__).resolve().parent.parent
LIST = "benchmarks/data.tsv"


class DataError(SystemExit):
    """Says which data file is missing or wrong. Uncaught, it ends a script with no traceback."""


@dataclass(frozen=True)
class DataFile:
    """Holds one row of data.tsv, where a dash stands for an empty field."""

    path: str  # inside the data folder
    sha256: str
    repository: str
    source: str  # inside the repository
    licence: str
    note: str
    samples_sha256: str  # of a derived raw's samples, since each converter writes other bytes

    def problem(self) -> str | None:
        """Says what is wrong with the local copy and how to get a good one, or returns None."""
        local = folder() / self.path
        if not local.is_file():
            fault = "is missing"
        elif _file_sha256(local) == self.sha256 or self._has_same_samples(local):
            return None
        else:
            fault = f"does not have the SHA-256 that {LIST} gives"
        return (
            f'{self.path} {fault}. Get "{self.source}" from {self.repository} and save it as '
            f"{local}. {self.note}"
        ).strip()

    def _has_same_samples(self, local: Path) -> bool:
        if not self.samples_sha256:
            return False
        try:
            with rawpy.imread(str(local)) as raw:
                samples = raw.raw_image.astype("<u2").tobytes()
        except rawpy.LibRawError:
            return False
        return hashlib.sha256(samples).hexdigest() == self.samples_sha256


def folder() -> Path:
    """Returns the data folder: `$RIGPIPE_SHARED/data`, or `shared/data` beside the checkout."""
    return Path(os.environ.get("RIGPIPE_SHARED", ROOT.parent / "shared")).absolute() / "data"


@functools.cache
def listed_files() -> tuple[DataFile, ...]:
    header, *rows = csv.reader(
        (ROOT / LIST).read_text(encoding="utf-8").splitlines(), delimiter="\t"
    )
    fields = (["" if field == "-" else field for field in row] for row in rows)
    return tuple(DataFile(**dict(zip(header, row, strict=True))) for row in fields)


def find(name: str) -> Path:
    """Returns the path of a data file or folder, such as "kodak/kodim01.png" or "york".

    Raises DataError if it is absent, or if a listed file at or under it is missing or differs.
    """
    for file in listed_files():
        if Path(file.path).is_relative_to(name) and (problem := file.problem()):
            raise DataError(
                f"{problem} Or set RIGPIPE_SHARED to the folder that holds data/. "
                f"`python -m benchmarks.data` checks every file in {LIST}."
            )
    if not (path := folder() / name).exists():
        raise DataError(f"{path} is missing, and {LIST} does not list it.")
    return path


def _file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    files = listed_files()
    problems = [problem for file in files if (problem := file.problem())]
    summary = f"{len(files) - len(problems)} of {len(files)} files in {folder()} are as listed."
    print(*problems, summary, sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    raise SystemExit(main())
