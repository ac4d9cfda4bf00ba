"""The published OpenAPI document is the one that the code gives."""

import json
import re
from pathlib import Path

from shiftwatch_service.api.openapi import render

PUBLISHED = Path(__file__).parents[2] / "openapi" / "openapi.json"


def test_the_published_document_is_current():
    assert json.loads(PUBLISHED.read_text()) == json.loads(render()), (
        "stale; run: python -m shiftwatch_service.api.openapi > openapi/openapi.json"
    )


def test_every_schema_that_is_referred_to_is_defined():
    document = render()
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', document))
    assert referred == set(json.loads(document)["components"]["schemas"])
