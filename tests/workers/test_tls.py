"""A `rediss://` address, against a Redis on loopback with a certificate made for the test."""

import shutil
import subprocess

import pytest
from kombu import pools
from kombu.exceptions import OperationalError

from surveillance.errors import InputError
from workers.broker import REDIS_UNTRUSTED, Broker, connect, reaching_redis


def test_the_certificate_is_verified(require, tmp_path, launch, free_port, until, monkeypatch):
    require(shutil.which("redis-server") and shutil.which("openssl"), "this needs redis-server and openssl")
    port, key, certificate = free_port(), tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(
        [*make.split(), *names, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    serve = f"redis-server --bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no"
    files = ["--tls-cert-file", certificate, "--tls-key-file", key, "--dir", tmp_path]
    server = launch([*serve.split(), *files])
    until(lambda: "Ready to accept" in server.log.read_text() or server.poll() is not None)

    def clients(host, options=""):
        pools.reset()  # Kombu would reuse the connection that was set up without the CA file
        broker = Broker(f"rediss://{host}:{port}/0{options}", tmp_path, "folder")
        return broker.redis.ping, lambda: broker.app.send_task("anything")

    def assert_refused(*address):
        ours, celerys = clients(*address)
        with pytest.raises(ConnectionError, match=REDIS_UNTRUSTED), reaching_redis():
            ours()
        with pytest.raises(OperationalError, match="CERTIFICATE_VERIFY_FAILED"):
            celerys()

    assert_refused("127.0.0.1")
    assert_refused("127.0.0.1", "?ssl_cert_reqs=CERT_REQUIRED")
    for options in ("?ssl_cert_reqs=CERT_NONE", f"?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={certificate}"):
        assert all(use() for use in clients("127.0.0.1", options))
    monkeypatch.setenv("PREVALENS_BROKER_CA", str(certificate))
    assert all(use() for use in clients("127.0.0.1"))
    assert_refused("localhost")  # the same server, under a name that its certificate lacks


@pytest.mark.parametrize(
    ("scheme", "options", "fix"),
    [
        ("rediss", "ssl_cert_reqs=yes", "required, optional or none"),
        ("rediss", "ssl_ca_certs=missing.pem", "missing.pem cannot be read"),
        ("rediss", "ssl_cert_req=required", "does not know"),
        ("redis", "ssl_cert_reqs=required", "need rediss://"),
    ],
)
def test_a_mistake_in_the_address_is_not_taken_for_an_outage(scheme, options, fix):
    with pytest.raises(InputError, match=fix) as refusal:
        connect(f"{scheme}://:secret@127.0.0.1:1/0?{options}")
    assert "secret" not in str(refusal.value)
