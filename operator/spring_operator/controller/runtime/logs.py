"""Log output, as text or as one JSON object per line."""

import logging

from pythonjsonlogger.json import JsonFormatter

_FIELDS = "%(asctime)s %(levelname)s %(name)s %(message)s"
_JSON_NAMES = {"asctime": "time", "levelname": "level", "name": "logger"}


def configure_logs(log_format: str, level: str) -> None:
    handler = logging.StreamHandler()
    if log_format == "json":
        handler.setFormatter(
            JsonFormatter(_FIELDS, "%Y-%m-%dT%H:%M:%S%z", rename_fields=_JSON_NAMES)
        )
    logging.basicConfig(level=level.upper(), format=_FIELDS, handlers=[handler])
    logging.captureWarnings(True)
    if level != "debug":
        logging.getLogger("kopf").setLevel(logging.ERROR)
