"""Prints the OpenAPI document: `python -m shiftwatch_service.api.openapi > openapi/openapi.json`"""

import json

from shiftwatch_service.api.app import create_app


def render() -> str:
    return json.dumps(create_app().openapi(), indent=2) + "\n"


if __name__ == "__main__":
    print(render(), end="")
