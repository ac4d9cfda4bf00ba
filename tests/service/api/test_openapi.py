"""The published OpenAPI document is the one that the code gives."""

import json
import re
from pathlib import Path

import jsonschema_rs

from shiftwatch_service.api.openapi import render

PUBLISHED = Path(__file__).parents[3] / "openapi" / "openapi.json"


def test_the_published_document_is_current():
    assert json.loads(PUBLISHED.read_text()) == json.loads(render()), (
        "stale; run: python -m shiftwatch_service.api.openapi > openapi/openapi.json"
    )


def test_every_schema_that_is_referred_to_is_defined():
    document = render()
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', document))
    assert referred == set(json.loads(document)["components"]["schemas"])


def test_every_example_fits_its_schema():
    components = json.loads(render())["components"]
    checked = 0
    for name, schema in components["schemas"].items():
        whole = {"$ref": f"#/components/schemas/{name}", "components": components}
        for example in schema.get("examples", ()):
            jsonschema_rs.validate(whole, example)
            checked += 1
    assert checked >= 20


def test_every_route_is_described_with_its_errors_and_an_example_of_its_body():
    document = json.loads(render())
    schemas = document["components"]["schemas"]
    for path, operations in (document["paths"] | document["webhooks"]).items():
        for operation in operations.values():
            assert operation["description"], path
            assert all(parameter["description"] for parameter in operation.get("parameters", ()))
            if path.startswith("/v1/"):
                assert {"401", "422", "503"} <= operation["responses"].keys(), path
            body = json.dumps(operation.get("requestBody"))
            for name in re.findall(r'"#/components/schemas/([^"]+)"', body):
                assert "examples" in schemas[name], name
