from __future__ import annotations

from typing import Any

from ...jobs.errors import EngineError, InputError, LandweaveError
from ...jobs.events import Reporter
from ...jobs.tools.download import Download
from ..download.alphaearth import alphaearth_items
from ..download.collections import CATALOGUES, collection_named
from ..download.connection import Connection, FetchError, UnavailableError, is_web_address
from ..download.fetching import DownloadSpec, Fetching
from ..download.place import open_place
from ..download.product import write_product
from ..download.remote_files import RemoteFiles
from ..download.search import Catalogue, Dates, NothingFoundError
from ..download.sizes import require_sensible, spoken_size
from ..geo.datasets import close_idle
from ..geo.outputs import Outputs
from ..imagery.series.calendars import SeriesSpec

_COARSEST_M = 500  # of a collection whose pixels are not known yet


def download(job: Download, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    (collection, served), dates = collection_named(job.collection), Dates.of(job.start, job.end)
    place = open_place(job.extent, job.mask, job.crs)
    spec = DownloadSpec(place, collection, job.only_bands, job.max_cloud, job.resolution, job.crs)
    side_m = job.resolution or collection.resolution_m or _COARSEST_M
    require_sensible(4 * place.area_m2 / side_m**2, f"One band of {place.area_m2 / 1e6:,.0f} km²")
    offers = [(name, CATALOGUES[name], ids) for name, ids in served.items()]
    if job.catalogue:
        if not is_web_address(job.catalogue.strip()):
            raise InputError(f"CATALOGUE is '{job.catalogue}', but must be an address that begins with https://.")
        offers = [
            (job.catalogue, job.catalogue.strip(), list(dict.fromkeys(each for _, _, ids in offers for each in ids)))
        ]
    failures: list[LandweaveError] = []
    for name, address, ids in offers:
        if failures:
            reporter.log(f"{failures[-1]} {name} is tried next.")
        reporter.log(f"Asking {name} for {collection.title}.")
        try:
            return _from_catalogue(job, spec, dates, address, ids, outputs, reporter)
        except NothingFoundError as error:
            failures.append(error)
        except FetchError as error:
            is_passing = isinstance(error, UnavailableError)
            fix = "Check the connection and QGIS's proxy, or try later" if is_passing else "Check CATALOGUE"
            failures.append((EngineError if is_passing else InputError)(f"{name} cannot be used, as {error}. {fix}."))
    # That one catalogue lacks a collection says least.
    raise min(failures, key=lambda each: "has no collection" in str(each))


def _from_catalogue(
    job: Download, spec: DownloadSpec, dates: Dates, address: str, ids: list[str], outputs: Outputs, reporter: Reporter
) -> dict[str, Any]:
    connection, collection = Connection(), spec.collection
    with RemoteFiles(connection, address) as files:
        if collection.index:
            items, credit = alphaearth_items(address, collection, spec.place, dates, connection, reporter), ""
        else:
            catalogue = Catalogue(address, connection, reporter)
            items = catalogue.items(collection, ids, spec.place, dates)
            credit = "" if collection.credit else catalogue.credit(ids[0])
        fetching = Fetching(spec, items, files, reporter)
        fetching.read_masks()
        if not job.dry_run:
            fetching.read_bands()
            reporter.log(f"{spoken_size(connection.received_bytes)} were fetched.")
    fetching.warn_of_those_left_out()
    results = {"scenes": fetching.scenes(), "bands": fetching.names, "megabytes": round(fetching.size_bytes / 1e6, 1)}
    if job.dry_run:
        return results
    years = sorted({each.item.date[:4] for each in fetching.parts})
    credit = credit or collection.credit.format(years="-".join(dict.fromkeys((years[0], years[-1]))))
    series = SeriesSpec(dates.start) if job.dates == "series" else None
    bands = write_product(fetching, collection, series, credit, outputs["output"], reporter)
    if not fetching.may_do_better:
        close_idle()  # or Windows would keep them
        fetching.pieces.remove()
    return results | {"bands": bands}
