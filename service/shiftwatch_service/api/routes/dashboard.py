"""Serves the dashboard, which gets all its data from the public API."""

import re

from fastapi import APIRouter, HTTPException, Request, Response

from shiftwatch_service.dashboard import assets

router = APIRouter(include_in_schema=False)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Vary": "Accept-Encoding",
}
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)


# Neither route is a coroutine, so files are read and compressed off the event loop.
@router.api_route("/", methods=["GET", "HEAD"])
def get_dashboard(request: Request) -> Response:
    return get_static("index.html", request)


@router.api_route("/static/{name}", methods=["GET", "HEAD"])
def get_static(name: str, request: Request) -> Response:
    if (asset := assets.find(name)) is None:
        raise HTTPException(404, "the dashboard has no such file")
    # Our modules must match each other after an upgrade. Yesterday's chart library will do.
    caching = "public, max-age=86400" if name == assets.CHART_LIBRARY else "no-cache"
    headers = _HEADERS | {"Cache-Control": caching, "ETag": f'W/"{asset.digest}"'}
    if asset.digest in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if _TAKES_GZIP.search(request.headers.get("accept-encoding", "")):
        headers["Content-Encoding"] = "gzip"
        return Response(asset.gzipped, headers=headers, media_type=asset.media_type)
    return Response(asset.plain, headers=headers, media_type=asset.media_type)
