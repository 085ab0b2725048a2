"""What the worker takes from QGIS's options: the provider's own settings, and the network proxy."""

from __future__ import annotations

from urllib.parse import quote

from qgis.core import QgsNetworkAccessManager, QgsSettings
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtNetwork import QNetworkProxy

from ..jobs.limits import THREADS_VARIABLE
from .translation import tr

_ENGINE, _DEVICE, _THREADS = "LANDWEAVE_ENGINE", "LANDWEAVE_DEVICE", THREADS_VARIABLE
_DEVICES = ["auto", "cpu", "cuda", "mps"]


def add_settings(group: str, icon: QIcon) -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a standalone script, which has no options dialog
        return
    ProcessingConfig.settingIcons[group] = icon
    for setting in (
        Setting(
            group,
            _ENGINE,
            tr("Python environment to use as the engine (empty for Landweave's own)"),
            "",
            valuetype=Setting.STRING,
        ),
        Setting(
            group,
            _DEVICE,
            tr("Device, where a tool's is auto"),
            _DEVICES[0],
            valuetype=Setting.SELECTION,
            options=_DEVICES,
        ),
        Setting(group, _THREADS, tr("Most cores for any tool (0 for all)"), 0, valuetype=Setting.INT),
    ):
        ProcessingConfig.addSetting(setting)
        setting.read()


def remove_settings() -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig
    except ImportError:
        return
    for name in (_ENGINE, _DEVICE, _THREADS):
        ProcessingConfig.settings.pop(name, None)


def _stored(name: str) -> str:
    return str(QgsSettings().value(f"Processing/Configuration/{name}", "") or "")


def engine_setting() -> str:
    return _stored(_ENGINE)


def device_setting() -> str:
    """Processing stores a choice by its position."""
    return {str(at): each for at, each in enumerate(_DEVICES)}.get(_stored(_DEVICE), _DEVICES[0])


def threads_environment() -> dict[str, str]:
    threads = _stored(_THREADS)
    return dict.fromkeys((_THREADS, "OMP_NUM_THREADS"), threads) if threads.isdecimal() and int(threads) else {}


def proxy_environment() -> dict[str, str]:
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    if not proxy.hostName():
        return {}
    # With the h, the proxy looks names up, which a machine behind one often cannot.
    scheme = "socks5h" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    direct = ",".join(filter(None, (QUrl.fromUserInput(each).host() for each in manager.noProxyList())))
    address = f"{scheme}://{login}{proxy.hostName()}:{proxy.port()}"
    return {"HTTP_PROXY": address, "HTTPS_PROXY": address, **({"NO_PROXY": direct} if direct else {})}
