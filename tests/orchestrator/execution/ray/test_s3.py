import json
import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from pyarrow import fs

from results_store.storage import StorageError, open_storage, s3
from tests.orchestrator.execution.ray.rig import SECRET, HeldStudy, free_port, parts, s3_server


@pytest.fixture(scope="module")
def server():
    with s3_server() as server:
        yield server


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return HeldStudy(tmp_path_factory.mktemp("study"))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(s3, "_FIRST_PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(s3, "PATIENCE_SECONDS", 0.1)


@pytest.fixture
def proxy(server, monkeypatch):
    """An HTTP proxy before the test's own server. It answers 403 where `refuses` says so."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            while "Transfer-Encoding" in self.headers:
                if not (chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]):
                    del self.headers["Transfer-Encoding"]
                body += chunk
            proxy.seen.append((self.command, self.path, self.headers.get("Proxy-Authorization")))
            status, headers, content = 403, [("Content-Length", "0")], b""
            if not proxy.refuses(self.command, self.path):
                onward = HTTPConnection(urlsplit(server.url).netloc)
                onward.request(self.command, self.path.removeprefix(server.url), body, self.headers)
                answer = onward.getresponse()
                status, headers, content = answer.status, answer.getheaders(), answer.read()
            self.send_response_only(status)
            for header in [*headers, ("Connection", "close")]:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.seen, proxy.refuses = [], lambda verb, path: False
        threading.Thread(target=proxy.serve_forever, args=[0.02]).start()
        monkeypatch.setenv("http_proxy", f"http://me:p%40ss@127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("no_proxy", "")
        yield proxy
        proxy.shutdown()


def test_the_proxy_variables_are_honoured(proxy, monkeypatch):
    open_storage("s3://studies/proxied").write("file", b"content")
    assert {login for *_, login in proxy.seen} == {"Basic bWU6cEBzcw=="}  # me:p@ss
    proxy.seen.clear()
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    assert open_storage("s3://studies/proxied").read("file") == b"content"
    assert not proxy.seen


@pytest.mark.slow
def test_a_finished_run_is_read_without_visiting_its_parts(proxy, mcstudy, study):
    out = "s3://studies/indexed"
    assert mcstudy("run", study.file, "--out", out, "--serial").returncode == 0
    for words in (["status", out], ["table", out, "efficiency"]):
        proxy.seen.clear()
        assert "Something failed in" in mcstudy(*words).stderr
        assert len(proxy.seen) < 20
        assert not [path for _, path, _ in proxy.seen if "-000000" in path]


def test_a_proxy_that_cannot_be_used_is_named_without_its_password(server, mcstudy, monkeypatch):
    monkeypatch.setenv("http_proxy", f"socks5://me:{SECRET}@127.0.0.1:1")
    monkeypatch.setenv("no_proxy", "")
    done = mcstudy("status", "s3://studies/run")
    assert (done.returncode, "HTTP_PROXY must" in done.stderr) == (2, True)
    assert SECRET not in done.stderr


@pytest.mark.slow
def test_a_passing_refusal_of_each_kind_of_request_is_outlived(proxy, study, mcstudy):
    refused = set()

    def once(verb, path):
        kind = verb, "replicates" in path, "study.json" in path, "list-type" in path
        return kind not in refused and not refused.add(kind)

    proxy.refuses = once
    done = mcstudy("run", study.file, "--serial", "--out", "s3://studies/refused")
    assert done.returncode == 0, done.stderr
    assert {verb for verb, *_ in refused} >= {"GET", "HEAD", "PUT", "DELETE"}
    study.assert_same("s3://studies/refused")


def test_only_a_right_that_has_worked_is_waited_for_long(proxy, monkeypatch):
    monkeypatch.setattr(s3, "_FIRST_PATIENCE_SECONDS", 0)
    storage, refusals = open_storage("s3://studies/rights"), [False, True, True]
    storage.write("file", b"old")
    proxy.refuses = lambda verb, path: verb == "DELETE" or (refusals and refusals.pop())
    storage.write("file", b"new")
    with pytest.raises(StorageError, match="the keys"):
        storage.delete("file")
    assert storage.read("file") == b"new"


def test_restart_says_which_rights_it_needs(proxy, study, mcstudy, impatient):
    run = ("run", study.file, "--serial", "--replicates", 5, "--out", "s3://studies/limited")
    assert mcstudy(*run).returncode == 0
    before = parts("s3://studies/limited")
    proxy.refuses = lambda verb, path: "limited.old" in path
    done = mcstudy(*run, "--restart")
    assert (done.returncode, "write under s3://studies/limited.old-1" in done.stderr) == (2, True)
    assert parts("s3://studies/limited") == before


@pytest.mark.slow
def test_every_command_works_on_s3_as_on_disk(server, study, mcstudy):
    out = "s3://studies/a run [1]/é"
    run = ("run", study.file, "--serial", "--out", out)
    assert mcstudy(*run, "--replicates", 1000).returncode == 0
    assert "of which 2,000 are done" in mcstudy(*run).stderr
    study.assert_same(out)
    cell = study.serial.table("cells")["cell"][0]
    for command, *rest in (
        ("table", "cells"),
        ("table", "efficiency", "--format", "markdown"),
        ("query", "SELECT n, count(*), max(estimate) FROM replicates GROUP BY n ORDER BY n"),
        ("query", "SELECT count(*) FROM failures"),
        ("replay", "--cell", cell, "--replicate", 2999),
    ):
        got = mcstudy(command, out, *rest)
        assert (got.returncode, got.stdout) == (
            0,
            mcstudy(command, study.serial.path, *rest).stdout,
        )
    [status] = json.loads(mcstudy("status", out, "--format", "json").stdout)
    assert (status["state"], status["replicates"]) == ("finished", 6000)

    assert mcstudy(*run, "--seed", 9).returncode == 2
    assert mcstudy(*run, "--seed", 9, "--replicates", 10, "--restart").returncode == 0
    study.assert_same(f"{out}.old-1")
    assert len(parts(out)) < 4
    assert "20 of 20" in mcstudy("status", out).stdout


def test_no_key_is_written_to_the_run(server, study, mcstudy):
    done = mcstudy("run", study.file, "--serial", "--replicates", 9, "--out", "s3://studies/keys")
    client = fs.S3FileSystem(endpoint_override=server.url, region="us-east-1")
    found = client.get_file_info(fs.FileSelector("studies/keys", recursive=True))
    written = b"".join(client.open_input_file(f.path).read() for f in found if f.is_file)
    assert b'"seed": 8' in written
    assert b"not-a-real" not in written + (done.stdout + done.stderr).encode()


def test_a_prefix_that_holds_something_else_is_left_alone(server, study, mcstudy):
    storage = open_storage("s3://studies/thesis")
    storage.write("chapters/one.txt", b"words")
    done = mcstudy("run", study.file, "--serial", "--out", storage.location, "--restart")
    assert done.returncode == 2
    assert list(storage.list()) == ["chapters"]


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("s3://absent/run", "there is no bucket 'absent'"),
        ("s3://studies/absent", "is not a run"),
        ("s3://studies", "name a bucket and a prefix"),
        ("s3://studies/a//b", "name a bucket and a prefix"),
        ("s3:///run", "name a bucket and a prefix"),
        (f"s3://key:{SECRET}@studies/run", "with no keys"),
        (f"s3://key:a/{SECRET}@studies/run", "with no keys"),
        (f"s3://studies/run?secret_key={SECRET}", "with no keys"),
    ],
)
def test_a_wrong_address_is_named(server, mcstudy, address, words):
    done = mcstudy("status", address)
    assert done.returncode == 2
    assert words in done.stderr
    assert SECRET not in done.stderr


def test_a_wrong_endpoint_is_bad_input(server, study, mcstudy, monkeypatch, impatient):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    done = mcstudy("run", study.file, "--serial", "--out", "s3://studies/run")
    assert done.returncode == 2
    assert "Check AWS_ENDPOINT_URL" in done.stderr


def test_wrong_keys_are_not_waited_for(server, mcstudy, monkeypatch, impatient):
    monkeypatch.setattr("moto.settings.INITIAL_NO_AUTH_ACTION_COUNT", 0)
    done = mcstudy("status", "s3://studies/run")
    assert done.returncode == 2
    assert "the keys" in done.stderr
    assert "Trying again" not in done.stderr


@pytest.mark.parametrize(
    "lines", ["endpoint_url = {}", "services = own\n[services own]\ns3 =\n  endpoint_url = {}"]
)
def test_a_profile_gives_the_endpoint(server, tmp_path, monkeypatch, lines):
    text = f"[profile lab]\nregion = eu-west-2\n{lines.format(server.url)}\n"
    (tmp_path / "config").write_text(text)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    assert s3._profile()["endpoint_url"] == server.url
    assert s3._profile()["region"] == "eu-west-2"


def test_a_store_that_comes_back_is_waited_for(server):
    storage = open_storage("s3://studies/outage")
    server.stop()
    back = threading.Timer(0.3, server.start)
    back.start()
    try:
        storage.write("file", b"content")
    finally:
        back.join()
    assert storage.read("file") == b"content"
    assert storage.read("file", 3) == b"tent"
    assert storage.read("file", 30) == b""


def test_a_store_that_stays_away_is_given_up(server, impatient):
    storage = open_storage("s3://studies/outage")
    server.stop()
    try:
        # Not "missing": that would be taken for a run that had been deleted.
        for request in (storage.exists, storage.read, storage.list, storage.delete):
            with pytest.raises(StorageError, match="Cannot use s3://studies/outage"):
                request("file")
    finally:
        server.start()


def test_a_file_that_grows_while_it_is_read_is_read_whole(server, monkeypatch):
    storage = open_storage("s3://studies/growing")
    storage.write("study.json", b"short")
    client, news = storage._client, [b"a good deal longer"]

    class Overtaken:
        get_file_info = client.get_file_info

        def open_input_file(self, key):
            file = client.open_input_file(key)
            if news:
                open_storage(storage.location).write("study.json", news.pop())
            return file

    monkeypatch.setattr(storage, "_client", Overtaken())
    assert storage.read("study.json") == b"a good deal longer"
