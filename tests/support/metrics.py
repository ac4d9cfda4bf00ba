"""Reads what /metrics answers."""

from prometheus_client.parser import text_string_to_metric_families


def samples(client):
    response = client.get("/metrics")
    assert response.headers["content-type"].startswith("text/plain; version=0.0.4")
    families = text_string_to_metric_families(response.text)
    return [sample for family in families for sample in family.samples]


def total(found, name, **labels):
    name = f"shiftwatch_{name}"
    return sum(s.value for s in found if s.name == name and labels.items() <= s.labels.items())
