"""Settings that combine statistics as no preset does."""

from gwtopo.io.presets import read_settings

_PAPER = read_settings("paper-g2net", "")[0]
_LIGHT = {"bayes.templates": 16, "views.chirp.chirp_masses": [21], "views.solo.enabled": False}

SCAN_AND_BAYES = {"base": "g2net"} | _LIGHT
ALL = SCAN_AND_BAYES | {"region": _PAPER["region"], "components": _PAPER["components"]}
BAYES_ALONE = SCAN_AND_BAYES | {"scan.enabled": False}
