"""Sends every log message to standard error as one line, in JSON or plain, without secrets."""

import json
import logging
import re
import sys
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from types import TracebackType
from urllib.parse import unquote

from shiftwatch_service.roles import read_keys
from shiftwatch_service.settings import Settings

logger = logging.getLogger(__name__)

_HIDDEN = "***"
# Hiding a shorter secret would blot out ordinary words, and so give it away.
_SHORTEST_SECRET = 6
_SECRET_FORMS = (r"whsec_[\w+/=]+", r"(?<=://)[^/\s]+(?=@)", r"(?<=password=)[^&\s]+")
_URL_PASSWORDS = re.compile(r"://[^:/]*:(.+)@|password=([^&]+)")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_NOT_EXTRA = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def configure(settings: Settings) -> None:
    """Take over this process's logging, with its warnings and uncaught exceptions."""
    plain = settings.log_format == "plain" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(settings, plain=plain))
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Libraries stay at warnings, whatever the setting: below that, httpx logs webhooks' URLs.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("shiftwatch_service").setLevel(level)
    logging.captureWarnings(True)
    sys.excepthook = _uncaught
    threading.excepthook = lambda got: _uncaught(got.exc_type, got.exc_value, got.exc_traceback)


class LineFormatter(logging.Formatter):
    """No text in a message or a field can start a line, or show a secret of these settings."""

    def __init__(self, settings: Settings, *, plain: bool) -> None:
        super().__init__()
        self._plain = plain
        known = {secret for secret in _secrets(settings) if len(secret) >= _SHORTEST_SECRET}
        longest_first = map(re.escape, sorted(known, key=len, reverse=True))
        self._secret = re.compile("|".join([*_SECRET_FORMS, *longest_first]))

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        time = time.replace("+00:00", "Z")
        message = self._hide(record.getMessage().rstrip())
        extra = {name: self._field(v) for name, v in vars(record).items() if name not in _NOT_EXTRA}
        trace = self._hide(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._plain:
            fields = "".join(f" {name}={json.dumps(value)}" for name, value in extra.items())
            lines = [f"{time} {record.levelname} {message}{fields}", *trace.splitlines()]
            return "\n    ".join(_UNPRINTABLE.sub(_escaped, line) for line in lines)
        fixed = {
            "time": time,
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": message,
        }
        # `fixed` comes first for its order, and again so that no extra field replaces it.
        return json.dumps(fixed | extra | fixed | ({"exception": trace} if trace else {}))

    def _field(self, value: object) -> object:
        finite = isinstance(value, float) and abs(value) < float("inf")
        return value if finite or isinstance(value, int | None) else self._hide(str(value))

    def _hide(self, text: str) -> str:
        return self._secret.sub(_HIDDEN, text)


def _secrets(settings: Settings) -> Iterator[str]:
    for key in read_keys(settings.api_keys):
        yield key.secret.get_secret_value()
    for groups in _URL_PASSWORDS.findall(settings.redis_url or ""):
        yield from (*groups, *map(unquote, groups))


def _escaped(found: re.Match[str]) -> str:
    return found[0].encode("unicode_escape").decode()


def _uncaught(
    kind: type[BaseException], error: BaseException | None, _: TracebackType | None
) -> None:
    if not issubclass(kind, KeyboardInterrupt | SystemExit):
        logger.critical("An exception was not caught", exc_info=error)
