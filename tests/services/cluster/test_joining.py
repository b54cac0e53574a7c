"""Settings, credentials, and a layout that does not match."""

import asyncio

import pytest
import trustme

from services.cluster.jetstream.connection import Connection
from services.cluster.stores import layout as layout_module
from services.config import load_config
from services.config.cluster import ClusterSettings
from services.errors import UserError
from services.intake.sources import SourceSettings
from services.ports import Unavailable
from tests.support.nats import LoneNats, connected
from tests.support.servers import eventually, free_port

INFLUXDB = '[influxdb]\nurl = "http://127.0.0.1:8086"\n'


async def problem_of(**settings):
    connection = Connection(ClusterSettings(**settings))
    running = asyncio.create_task(connection.run())
    await eventually(lambda: "not yet" not in (connection.problem or ""))
    running.cancel()
    await asyncio.wait([running])
    return connection.problem


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[cluster]\nnats = ["nats://a"]', r"needs \[influxdb\]"),
        (INFLUXDB + "[cluster]\nnats = []", "cluster.nats"),
        (INFLUXDB + '[cluster]\nnats = ["a:4222"]', "nats://host:4222"),
        (INFLUXDB + '[cluster]\nnats = ["nats://me:hunter2@a"]', "not in the url"),
        (INFLUXDB + '[cluster]\nnats = ["nats://a"]\npassword = "hunter2"', "username and password"),
    ],
)
def test_mistakes_are_named_without_the_secret(tmp_path, text, complaint):
    (tmp_path / "packtwin.toml").write_text(text)
    with pytest.raises(UserError, match=complaint) as caught:
        load_config(tmp_path / "packtwin.toml")
    assert "hunter2" not in str(caught.value)


async def test_another_partition_count_or_a_newer_format_is_refused(server, layout, monkeypatch):
    with pytest.raises(UserError, match=r"cluster\.partitions is 8, but .* 16"):
        async with connected(server, partitions=8):
            pass
    monkeypatch.setattr(layout_module, "FORMAT", 1)
    with pytest.raises(UserError, match="format 2; this packtwin reads up to 1"):
        async with connected(server):
            pass


async def test_an_older_format_is_taken_over_only_once_its_processes_are_gone(server, monkeypatch):
    monkeypatch.setattr(layout_module, "FORMAT", 1)
    async with connected(server) as old:
        member = old.leases.subject("member", "old-1")
        await old.leases.publish(member, b"old-1")
        with monkeypatch.context() as newer:
            newer.setattr(layout_module, "FORMAT", 2)
            with pytest.raises(Unavailable, match="older packtwin still runs on this cluster; stop old-1"):
                await old.prepare((SourceSettings(),))
            await old.leases.publish(member, b"")
            await old.prepare((SourceSettings(),))
        with pytest.raises(UserError, match="format 2; this packtwin reads up to 1"):
            await old.prepare((SourceSettings(),))


async def test_more_replicas_than_a_lone_server_can_keep(server):
    with pytest.raises(UserError, match=r"cluster\.replicas"):
        async with connected(server, replicas=3):
            pass


async def test_a_server_that_is_not_there():
    url = f"nats://127.0.0.1:{free_port()}"
    assert await problem_of(nats=[url]) == f"NATS at {url}: connection refused"


async def test_tls_and_a_token(tmp_path):
    authority, ca_file, pem_file = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem_file)
    tls = {"cert_file": str(pem_file), "key_file": str(pem_file)}
    with LoneNats(tmp_path / "nats", tls=tls, authorization={"token": "hunter2"}) as server:
        urls = [server.url.replace("nats:", "tls:")]
        assert await problem_of(nats=urls, ca_file=ca_file, token="hunter2") is None
        assert "certificate verify failed" in await problem_of(nats=urls, token="hunter2")
        refusal = await problem_of(nats=urls, ca_file=ca_file, token="hunter3")
        assert "Authorization" in refusal
        assert "hunter" not in refusal


async def test_tls_is_not_dropped_for_a_server_without_it(server):
    assert await problem_of(nats=[server.url.replace("nats:", "tls:")])
