import sys

import psutil
import pytest

from landweave.environment.processes import lines_of, output_of, running

LEAVES_A_CHILD = (
    "import subprocess, sys; print(subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(60)']).pid)"
)


def test_a_child_that_keeps_the_streams_open_is_not_waited_for():
    with running([sys.executable, "-c", LEAVES_A_CHILD]) as process:
        ((_, child),) = lines_of(process, lambda: False)
    assert psutil.Process(int(child)).status() != psutil.STATUS_ZOMBIE
    psutil.Process(int(child)).kill()


@pytest.mark.parametrize("as_qgis", [False, True])
def test_qgis_certificates_do_not_hide_the_systems_but_the_users_own_stay(monkeypatch, tmp_path, as_qgis):
    monkeypatch.setenv("OSGEO4W_ROOT", str(tmp_path / "qgis"))
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "qgis" / "bin" / "curl-ca-bundle.crt"))
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path / "employer"))
    asking = "import os; print(os.environ.get('SSL_CERT_FILE'), os.environ.get('SSL_CERT_DIR'))"
    assert output_of([sys.executable, "-c", asking], as_qgis) == f"None {tmp_path / 'employer'}"
