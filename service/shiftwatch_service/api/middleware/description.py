"""Writes into the OpenAPI document what admission asks of each route, and how it refuses."""

from typing import Any

from shiftwatch_service.api.middleware.rules import body_limit, role_needed
from shiftwatch_service.api.problems import documented
from shiftwatch_service.roles import Role

_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "Needed if the server has keys. Its role is read, write or admin, and each "
    "role may do all that those before it may.",
}
_RETRY_AFTER = {
    "Retry-After": {
        "description": "Seconds to wait before trying again.",
        "required": True,
        "schema": {"type": "integer"},
    }
}


def describe_admission(document: dict[str, Any]) -> None:
    document["components"]["securitySchemes"] = {"apiKey": _SCHEME}
    for template, operations in document["paths"].items():
        for method, operation in operations.items():
            role = role_needed(method.upper(), template)
            if role:
                operation["security"] = [{"apiKey": [str(role)]}, {}]
            refusals = documented(_refusals(role, body_limit(method.upper(), template)))
            responses = {str(status): entry for status, entry in refusals.items()}
            responses |= operation["responses"]
            for status in responses.keys() & {"429", "503"}:
                responses[status] = responses[status] | {"headers": _RETRY_AFTER}
            operation["responses"] = dict(sorted(responses.items()))


def _refusals(role: Role, limit: int) -> dict[int, str]:
    reasons = {
        403: "The server has no API keys, and the request has a foreign Host or is a cross-site "
        "write.",
        414: "The URL is too long.",
    }
    if role:
        reasons[401] = "The server has API keys, and the request has none of them."
    if role > Role.READ:
        reasons[403] = f"The key's role is below `{role}`. Or: t{reasons[403][1:]}"
    if limit:
        reasons[408] = "The body did not arrive in time."
        reasons[413] = f"The body is over {limit // 2**20} MiB."
    return reasons
