"""Download the databases from PhysioNet, through wfdb."""

import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dfbank.datasets.physionet import ANNOTATORS
from dfbank.datasets.split import NOISE_KINDS
from dfbank.errors import DfbankError
from dfbank.files import staged

VERSIONS = {"nstdb": "1.0.0", "mitdb": "1.0.0", "qtdb": "1.0.0", "ludb": "1.0.1"}
# The shipped weights know LUDB's records 1 to 100, so only those are fetched.
LUDB_RECORDS = [f"data/{number}" for number in range(1, 101)]


class Fetched(NamedTuple):
    """A record that is now in the folder, and how many its database has."""

    name: str
    total: int


def download(folder: Path, database: str, mirror: str | None = None) -> Iterator[Fetched]:
    """Fetch a database into ``folder / database``, record by record, skipping those it has.

    A record appears whole or not at all, so an interrupted download just goes on.
    ``mirror`` replaces PhysioNet's ``files`` address.
    """
    from wfdb.io import download as physionet

    check_database(database)
    remote = f"{database}/{VERSIONS[database]}"
    usual = physionet.config.db_index_url
    physionet.set_db_index_url(mirror or usual)
    try:
        records = LUDB_RECORDS if database == "ludb" else physionet.get_record_list(remote)
        records = [record.strip() for record in records if record.strip()]
        for record in records:
            subfolder, name = posixpath.split(record)
            files = [f"{name}.hea", f"{name}.dat"]
            if name not in NOISE_KINDS:
                files.append(f"{name}.{ANNOTATORS[database]}")
            if not all((folder / database / file).is_file() for file in files):
                with staged(folder / database, last=files[0]) as scratch:
                    for file in files:
                        physionet.dl_pn_file((file, subfolder, remote, str(scratch), False, True))
            yield Fetched(name, len(records))
    except (OSError, ValueError) as error:
        raise DfbankError(
            f"could not download {database} from {mirror or usual} ({error}): check the "
            "connection and the disk, then run this again to go on from where it stopped"
        ) from error
    finally:
        physionet.set_db_index_url(usual)


def check_database(database: str) -> None:
    if database not in VERSIONS:
        raise DfbankError(f"unknown database {database!r}: choose from {', '.join(VERSIONS)}")
