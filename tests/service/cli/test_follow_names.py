"""Stream ids are valid, readable, distinct, and the same in every release."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch_service.cli.follow.naming import Names
from shiftwatch_service.schemas.requests import STREAM_ID

QUERY = "sum by (job) (rate(http_requests_total[1m]))"


def test_ids_never_change():
    names = Names("", QUERY, 60_000)
    assert names.of({"job": "api"}) == "sum_rate_http_requests_total.2ee00cef:job=api"
    assert (
        names.of({"path": "/a b", "job": "api"})
        == "sum_rate_http_requests_total.2ee00cef:job=api,path=_a_b+e4525827175c646d"
    )


@pytest.mark.parametrize(
    ("query", "labels", "stem", "ending"),
    [
        ('up{job="a}b"}', {"__name__": "up", "instance": "db:9100"}, "up", ":instance=db:9100"),
        ('{__name__=~"a|b"}', {"__name__": "a"}, "series", ":__name__=a"),
        ("a / on (x) group_left (y) job:b:sum", {}, "a_job:b:sum", ""),
        ("1e3 * 2", {}, "series", ""),
    ],
)
def test_an_id_reads_as_its_query_and_labels(query, labels, stem, ending):
    names = Names("prod.", query, 1000)
    assert names.family[:-8] == f"prod.{stem}."
    assert names.of(labels) == names.family + ending


def test_only_the_meaning_of_a_query_and_its_step_choose_the_streams():
    same = "sum  by(job)(\n rate( http_requests_total [1m] ) # it's per second\n)"
    assert Names("", same, 1000).family == Names("", QUERY, 1000).family
    queries = ["rate(a[1m])", "rate(a[5m])", "rate(b[1m])", 'a{b="c d"}', 'a{b="c  d"}', 'a{b="#"}']
    families = [Names("", query, step) for query in queries for step in (1000, 2000)]
    for names in families:
        assert [other for other in families if other.owns(names.of({"a": "b"}))] == [names]


def test_labels_that_look_alike_get_different_ids():
    long = "x" * 300
    sets = [{"a": value} for value in ("/", "_", " ", "é", "1,b=2", "1_b_2", long, long + "y")]
    sets += [{}, {"a": "1", "b": "2"}, {"a=1,b": "2"}, {"__name__": "a"}, {"__name__": "b"}]
    assert len(set(map(Names("", "a or b", 1000).of, sets))) == len(sets)


TEXT = st.text("aZ9_ \n\\\"'`#{}[]()/,=+:.@é😀", min_size=1)


@given(TEXT, st.dictionaries(TEXT, TEXT | st.just("v" * 150)))
def test_any_query_and_labels_give_a_valid_id(query, labels):
    for names in (Names("", query, 1000), Names("p" * 50, "m" * 99 + query, 1000)):
        assert STREAM_ID.fullmatch(names.of(labels))
        assert names.owns(names.of(labels))
