"""A download finishes, or says why it cannot and keeps what it has."""

import itertools
import ssl
import subprocess
import time

import numpy as np
import pytest
from catalogue import API, FILES, TOKENS, Catalogue

from landweave.engine.download import collections
from landweave.jobs.errors import EngineError, InputError
from sites import CRS, NORTH, WEST, read

NOISE = np.random.default_rng(0).integers(300, 900, (256, 256))
WHOLE = f"{WEST},{WEST + 2560},{NORTH - 2560},{NORTH} [{CRS}]"


@pytest.fixture
def finishes(catalogue, download, scene):
    """Three scenes, whose median is the first's."""
    for day, change in ((1, 0), (2, 50), (3, -50)):
        catalogue.sentinel2(f"s{day}", f"2024-06-0{day}", scene(NOISE + change, side_px=256), "planetary")
    catalogue.serve()

    def run(change=0, **values):
        result = download(extent=WHOLE, only_bands="red,nir", **values)
        assert np.allclose(read(result["output"])[0], (NOISE + change) / 1e4)
        return result

    return run


@pytest.mark.parametrize("fault", ["cut", "drop", "whole", (500,), (502,), (503,), (504,), (429,)])
def test_every_second_request_may_fail(catalogue, finishes, fault):
    turns = {}
    catalogue.fault = lambda path: fault if next(turns.setdefault(path, itertools.count())) % 2 == 0 else None
    assert not finishes()["warnings"]


def test_a_search_that_is_throttled_with_403_is_tried_again(catalogue, finishes):
    turns = itertools.count()
    catalogue.fault = lambda path: (403,) if path.startswith(API) and next(turns) % 3 < 2 else None
    finishes()


def test_it_waits_as_long_as_a_429_asks(catalogue, finishes):
    refusals = iter([(429, b"", {"Retry-After": 1})])
    catalogue.fault = lambda path: next(refusals, None) if path.endswith("s2_B04.tif") else None
    finishes()
    first, second = [moment for moment, path in catalogue.requests if path.endswith("s2_B04.tif")][:2]
    assert second - first >= 1


@pytest.mark.parametrize("revoked", [False, True])
def test_tokens_are_renewed_and_never_stored(catalogue, finishes, tmp_path, log, revoked):
    catalogue.token_life_s, turns = 3600 if revoked else 0.4, itertools.count(1)

    def fault(path):
        time.sleep(0.15 * (path.startswith(FILES) and not revoked))
        if revoked and next(turns) == 14:
            catalogue.tokens.update(dict.fromkeys(catalogue.tokens, 0))
        return (
            (404,) if path.endswith("s3_B08.tif") else (429,) if path.startswith(TOKENS) and next(refusals, 0) else None
        )

    catalogue.fault, refusals = fault, iter([1])
    result = finishes(change=25)
    assert 1 < len(catalogue.tokens) < 12
    written = [each.read_bytes() for each in tmp_path.rglob("*") if each.is_file() and "served" not in each.parts]
    assert not [each for each in (*written, log.text.encode(), repr(result).encode()) if b"sig=" in each]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((404,), "answered 404"),
        ((500,), "answered 500"),
        ("drop", "connection failed"),
        ((200, b"<html>Sorry</html>"), "no raster"),
    ],
)
def test_a_scene_that_stays_unreadable_is_left_out_by_name(catalogue, finishes, fault, cause):
    catalogue.fault = lambda path: fault if path.endswith("s3_B08.tif") else None
    result = finishes(change=25)
    (warning,) = result["warnings"]
    assert cause in warning and warning.endswith(": s3.")
    assert [each["used"] for each in result["scenes"]] == [True, True, False]


def test_a_file_that_ends_early_is_left_out(catalogue, finishes):
    file = catalogue.folder / "s3_B04.tif"
    file.write_bytes(file.read_bytes()[:-20_000])
    assert finishes(change=25)["warnings"] == ["Left out, as it is damaged: s3."]


def test_an_older_twin_stands_in_for_an_unreadable_one(catalogue, download, scene):
    catalogue.sentinel2("new", "2024-06-01", scene(500))
    catalogue.sentinel2("old", "2024-06-01", scene(700, 0), "l2a", **{"s2:processing_baseline": "04.00"})
    catalogue.serve().fault = lambda path: (404,) if path.endswith("new_B08.tif") else None
    assert np.allclose(read(download()["output"])[2], 0.07)


def test_a_lost_connection_stops_it_and_the_next_run_goes_on(catalogue, finishes, tmp_path, log):
    def fault(path):
        time.sleep(0.7 * path.endswith("s3_B04.tif"))  # so that the others are done by then
        lost.extend([True] * path.endswith("s3_B04.tif"))
        return "drop" if lost else None

    catalogue.fault, lost = fault, []
    with pytest.raises(EngineError, match="What has been fetched is kept"):
        finishes()
    assert not (tmp_path / "out.tif").exists()
    catalogue.reset()
    finishes()
    assert catalogue.files_asked() == {"s3_B04.tif"} and "Resuming" in log.text
    assert not list((tmp_path / "home" / "downloads").rglob("*.tif"))


def test_the_next_catalogue_is_tried(catalogue, finishes, monkeypatch, tmp_path):
    broken = Catalogue(tmp_path / "broken")
    broken.fault = lambda path: (503,)
    monkeypatch.setitem(collections.CATALOGUES, "Earth Search", broken.address)
    monkeypatch.setitem(collections.CATALOGUES, "Planetary Computer", catalogue.address)
    finishes(catalogue=None)
    with pytest.raises(EngineError, match="cannot be used, as the server answered 503"):
        finishes(catalogue=broken.address)
    broken.fault = lambda path: (200, b"<html>Welcome</html>")
    with pytest.raises(InputError, match="it is no STAC API"):
        finishes(catalogue=broken.address)
    broken.close()


def test_what_costs_money_or_lies_on_this_machine_is_never_read(catalogue, download, scene):
    for day in range(1, 6):
        catalogue.sentinel2(f"s{day}", f"2024-06-0{day}", scene())
    local = catalogue.folder / "s1_B04.tif"
    catalogue.items[0]["assets"]["red"]["storage:requester_pays"] = True
    catalogue.items[1]["properties"]["storage:requester_pays"] = True
    catalogue.items[2]["assets"]["red"]["href"] = local.as_uri()
    catalogue.items[3]["assets"]["red"]["href"] = str(local)
    source = f"<SimpleSource><SourceFilename>{local}</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="UInt16" band="1">{source}</VRTRasterBand>'
    (catalogue.folder / "s5_B04.tif").write_text(f'<VRTDataset rasterXSize="64" rasterYSize="64">{band}</VRTDataset>')
    catalogue.serve()
    with pytest.raises(InputError, match="None of the 5 scenes .* its reader must pay"):
        download()
    assert {each[:2] for each in catalogue.files_asked()} == {"s5"}
    catalogue.edit = lambda reply: reply.replace(f"{catalogue.address}/search".encode(), str(local).encode())
    with pytest.raises(InputError, match="cannot be used"):
        download()


def test_the_proxy_in_the_environment_is_used(catalogue, finishes, monkeypatch):
    """The gateway serves as one too, for a host that does not exist."""
    monkeypatch.setenv("http_proxy", catalogue.root)
    finishes(catalogue=f"http://catalogue.invalid{API}")


def test_a_server_is_trusted_if_the_system_trusts_it(catalogue, finishes, monkeypatch, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    names = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, *names]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    catalogue.gateway.socket = context.wrap_socket(catalogue.gateway.socket, True, do_handshake_on_connect=False)
    catalogue.edit = lambda reply: reply.replace(b"http://127", b"https://127")
    with pytest.raises(EngineError, match="certificate is not one that this computer trusts"):
        finishes(catalogue=catalogue.address.replace("http", "https"))
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    finishes(catalogue=catalogue.address.replace("http", "https"))
