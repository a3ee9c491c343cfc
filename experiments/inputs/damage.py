"""Damaged and odd inputs for each parser, and a process that reads them under caps."""

import bz2
import gzip
import io
import lzma
import random
import re
import resource
import signal
import sys
import time
import traceback
import warnings
import zipfile
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import openpyxl
import pandas as pd
import psutil

from jaxvcam import DataError, DataWarning
from jaxvcam.tables import Reading, as_frame, parse_times

MEMORY, SECONDS = 2**30, 10  # beyond what the imports take, and of the CPU for one input
FILES = Path(__file__).parents[2] / "tests" / "files"
TEXT = (
    'Visits\nid,t,arm,y,day\n,weeks,,mg,\n007,0,"a, b",1.5,2020-01-31\n007,1,café,NA,01/02/2020\n'
    '7,2,"x\ny","1,234",3 Mar 20\n7,3,b,(0.5),12:30\n8,4,b,$5,2020-02-01\nTotal,,,9,\n'
)
SIGNS = [*b",;\t| \"'\r\n\0\x1a#.-%$(<\xff\xe9"]
TEXT_PIECES = [*(bytes([sign]) for sign in SIGNS), b"sep=", b"\xef\xbb\xbf", b"\xff\xfe", b"NA"]
XML_PIECES = [b"<f>1</f>", b"<f/>", b"<v/>", b"<c/>", b"<row>", b' t="e"', b' t="d"', b"<", b'"']
XML_PIECES += [b' table:number-%b-repeated="9999999"' % way for way in (b"rows", b"columns")]
COUNTS = [
    b"0",
    b"1",
    b"-1",
    b"65536",
    b"1048576",
    b"2147483647",
    b"4294967296",
    b"1e308",
    b"9" * 30,
]
NUMBERS = [*"0123456789.,-+−eE'’ %$€()<≥５٣²\u00a0", "000", "1,234", "inf", "nan", "e999", "9" * 20]
DATES = ["2020-01-31", "31/12/99", "3 Mar 2020", "0001-01-01", "9999-12-31T23:59:59+01:00", "36:15"]
DATES += ["1/2/2020 1:30 pm", "P1DT2H", "3 days 04:00:00", "20200131", "2020年1月3日", "1677-09-21"]
DATE_PIECES = [*"0123456789-/.:, TZ+５٣", "00", "99", "9" * 20, "Feb", "pm", " days", ".123456789"]


def mutated(rng, content, pieces=()):
    """With a few bytes changed, dropped, repeated or put in, a number replaced, or its end cut."""
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        start = rng.randrange(len(content) + 1)
        end, way = start + rng.choice([1, 1, 4, 40]), rng.randrange(8)
        if way == 0:
            new = b""
        elif way == 1:
            new = content[start:end] * rng.choice([2, 3, 300, 20_000 // (end - start)])
        elif way == 2:
            new = rng.randbytes(end - start)
        elif way == 3 and rng.random() < 0.3:
            new, end = b"", len(content)
        elif not pieces:
            start -= start % 4 - 3
            new, end = (
                rng.choice([0, 1, 2, 16, 19, 238, 255, 2**31, 2**32 - 1]).to_bytes(4),
                start + 4,
            )
        elif way < 6 and (found := re.compile(rb'(?<=")[A-Z]+|[0-9]+').search(content, start)):
            start, end = found.span()
            new = rng.choice(COUNTS if found[0].isdigit() else [b"A", b"CV", b"XFD", b"ZZZZZZ"])
        else:
            new, end = rng.choice(pieces), start
        content = content[:start] + new + content[end:]
    return content


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return content.getvalue()


@cache
def workbook(suffix):
    source = FILES / "sheets.ods"
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["id", "arm", "y", "span", "day"])
        for k, cell in enumerate([1.5, "=1+1", "#REF!", -2, True]):
            book.active.append([k, "ab"[k % 2], cell, timedelta(k - 1.5), date(2020, 1, k + 1)])
        book.active["D2"].number_format = book.active["D4"].number_format = "h:mm"
        book.active.merge_cells("B2:B3")
        book.save(source := io.BytesIO())
    with zipfile.ZipFile(source) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


def text(rng):
    spelt = TEXT.replace(",", rng.choice(",,;\t ")).replace("\n", rng.choice(["\n", "\r\n"]))
    return mutated(rng, spelt.encode(rng.choice(["utf-8"] * 4 + ["cp1252", "utf-16"])), TEXT_PIECES)


def xlsx(rng):
    others = ["xl/workbook.xml", "xl/sharedStrings.xml", "xl/styles.xml"]
    parts = workbook("xlsx")
    name = rng.choice(["xl/worksheets/sheet1.xml"] * 7 + [name for name in others if name in parts])
    return zipped(parts | {name: mutated(rng, parts[name], XML_PIECES)})


def ods(rng):
    start, body = workbook("ods")["content.xml"].split(b"<office:body>")
    return zipped({"content.xml": start + b"<office:body>" + mutated(rng, body, XML_PIECES)})


def r(rng):
    name = rng.choice(["workspace.RData", "awkward-native.rds"] * 2 + ["awkward-ascii.RData"])
    content = (gzip if name.startswith("w") else lzma).decompress((FILES / name).read_bytes())
    return mutated(rng, content, [b"\n", b"NA\n", b"\\"] * ("ascii" in name))


def compression(rng):
    ways = [lambda b: gzip.compress(b, mtime=0), bz2.compress, lambda b: lzma.compress(b, preset=0)]
    return mutated(rng, rng.choice([*ways, lambda b: zipped({"a.csv": b})])(TEXT.encode()))


def column(cells):
    return pd.DataFrame({"id": 1, "y": cells}).to_csv(index=False).encode()


def numbers(rng):
    odd = ["".join(rng.choices(NUMBERS, k=rng.randint(1, 6))) for _ in range(rng.randint(1, 4))]
    usual = rng.choice(["{:.2f}", "{:,.0f}", "${:,.2f}", "{:.1f}%", "{:e}"])
    return column([*(usual.format(rng.uniform(-9, 9999)) for _ in range(rng.randrange(8))), *odd])


def dates(rng):
    def odd(cell):
        place = rng.randrange(len(cell) + 1)
        return cell[:place] + rng.choice(DATE_PIECES) + cell[place + rng.randrange(3) :]

    usual = rng.choices(DATES, k=rng.choice([1, 1, 2]))
    return column([*usual * rng.randrange(3), *map(odd, usual * rng.randint(1, 2))])


PARSERS = {make.__name__: make for make in (text, xlsx, ods, r, compression, numbers, dates)}


def parser_of(seed):
    return list(PARSERS)[seed % len(PARSERS)]


def outcome(seed, path):
    parser, rng = parser_of(seed), random.Random(seed)
    path.write_bytes(PARSERS[parser](rng))
    choices = {"dates": ["dmy", "mdy", "ymd"], "wanted": [("id", "y")], "labels": [("id",)]}
    choices |= {"missing": [("1", "2020-01-31")], "keep_original": [True]}
    choices |= {"decimal": ",.", "header": [1, 2, 99]} if parser != "r" else {}
    reading = Reading(**{k: rng.choice(own) for k, own in choices.items() if rng.random() < 0.15})
    try:
        table = as_frame(path, reading)
        if parser == "dates" and "y" in table and pd.api.types.infer_dtype(table["y"]) == "string":
            parse_times(table["y"].dropna(), "y", str)
    except DataError:
        return "refused"
    return "table"


def work(first, last, path):
    """Print each seed's outcome and seconds. Passing a cap may end the process."""
    pd.Series(["Arrow reserves its addresses with the first text"]).str.strip()
    most = psutil.Process().memory_info().vms + MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (most, resource.getrlimit(resource.RLIMIT_AS)[1]))
    for seed in range(int(first), int(last)):
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        start = time.process_time()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = outcome(seed, Path(path))
            if foreign := [one.message for one in caught if one.category is not DataWarning]:
                raise foreign[0]
        except Exception:
            print(f"Input {seed}:", traceback.format_exc(-3), file=sys.stderr)
            result = "failed"
        print(result, time.process_time() - start, flush=True)
