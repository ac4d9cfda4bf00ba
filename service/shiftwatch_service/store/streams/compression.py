"""Shrinks the JSON of alarms to a third, which is most of what a troubled stream stores."""

import zlib

from shiftwatch_service.errors import FormatError

_MARK = b"\x01"  # No JSON starts with it.
_RAW = -zlib.MAX_WBITS
_LARGEST = 1 << 28
# Part of the format: what was compressed with these bytes decompresses with no others.
_DICTIONARY = (
    b'"kind":"spread","kind":"dynamics","direction":"down",Values became more variable less '
    b"Dependence on the past or the covariates fell gradually, by in component "
    b'{"mu":,"omega":,"alpha_1":,"beta_1":"trend/step":{"alarm":{"refined":"initial":null,'
    b'{"change_index":,"change_time":null,"change_interval":[],"kind":"level","direction":"up",'
    b'"components":[0],"before":{"mean":,"params":{"intercept":,"obs_1":0.,"mean_1":0.},'
    b'"std_errors":{"intercept":"summary":"The level rose at :00 UTC (observation ): the mean '
    b'was , and has been  since.","index":,"time":"20:00Z","statistic":,"threshold":,"initial":'
    b'{"change_index":,"change_time":"20],"after":{"mean":,"params":null,"std_errors":null}},'
    b'"id":"alarm_","stream":"'
)


def compressed(json: bytes) -> bytes:
    compressor = zlib.compressobj(wbits=_RAW, zdict=_DICTIONARY)
    return _MARK + compressor.compress(json) + compressor.flush()


def decompressed(stored: bytes) -> bytes:
    """The JSON in `stored`, compressed or not."""
    if not stored.startswith(_MARK):
        return stored
    try:
        return zlib.decompressobj(_RAW, _DICTIONARY).decompress(stored[1:], _LARGEST)
    except zlib.error as error:
        raise FormatError("a stored alarm is damaged") from error
