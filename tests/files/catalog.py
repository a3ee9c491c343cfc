"""Writes catalog.zip: a SAS table of made-up values, and the catalog of its value labels.

Needs R with haven. No package offers a writer of catalogs, so ReadStat's own is called, from
within pyreadstat's extension on Linux.
"""

import ctypes as c
import subprocess
import tempfile
import zipfile
from pathlib import Path

from pyreadstat import _readstat_writer

TABLE = """d <- data.frame(y = c(1, 2, 3), arm = structure(c(3, 1, 2), format.sas = "ARM"))
haven::write_sas(d, "visits.sas7bdat")"""
DOUBLE, pieces = 5, []


@c.CFUNCTYPE(c.c_ssize_t, c.c_void_p, c.c_size_t, c.c_void_p)
def keep(start, size, _):
    pieces.append(c.string_at(start, size))
    return size


if __name__ == "__main__":
    readstat = c.CDLL(_readstat_writer.__file__)
    readstat.readstat_writer_init.restype = readstat.readstat_add_label_set.restype = c.c_void_p
    writer = c.c_void_p(readstat.readstat_writer_init())
    readstat.readstat_set_data_writer(writer, keep)
    labels = c.c_void_p(readstat.readstat_add_label_set(writer, DOUBLE, b"ARM"))
    for value, label in enumerate([b"placebo", b"low", b"high"], 1):
        readstat.readstat_label_double_value(labels, c.c_double(value), label)
    readstat.readstat_begin_writing_sas7bcat(writer, None)
    readstat.readstat_end_writing(writer)

    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(Path(__file__).with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        subprocess.run(["Rscript", "-e", TABLE], cwd=folder, check=True)
        archive.write(Path(folder, "visits.sas7bdat"), "visits.sas7bdat")
        archive.writestr("formats.sas7bcat", b"".join(pieces))
