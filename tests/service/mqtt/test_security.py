"""TLS, passwords, websockets and the shipped Mosquitto config, against a real Mosquitto."""

import asyncio
import re
import subprocess

import pytest
import trustme

from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.connection import (
    PASSWORD_VARIABLE,
    USERNAME_VARIABLE,
    BrokerAddress,
    client_options,
)
from recursive_lsq.service.server import Service
from recursive_lsq.streams.service_config import ServiceConfig
from tests.brokers import Collector, Mosquitto, Serve, wait_until
from tests.service.scenes import FIRST, gnss, linear, undisturbed, wait_for_event, wait_for_states
from tests.support import ROOT, free_port, program

PASSWORD = "pässword with spaces"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker with a listener of each kind, their URLs, and the folder of certificates."""
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    for name, subject in [("server", "127.0.0.1"), ("elsewhere", "broker.invalid"), ("client", "client")]:
        authority.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")

    def tls(name):
        return f"cafile {folder}/ca.pem\ncertfile {folder}/{name}.pem\nkeyfile {folder}/{name}.pem\n"

    listeners = {
        "mqtts": tls("server") + "require_certificate true",
        "mqtts elsewhere": tls("elsewhere"),
        "ws": "protocol websockets\nsocket_domain ipv4",
        "wss": tls("server") + "protocol websockets\nsocket_domain ipv4",
    }
    ports = {name: free_port() for name in listeners}
    settings = "\n".join(f"listener {ports[name]} 127.0.0.1\n{text}" for name, text in listeners.items())
    with Mosquitto(folder, settings) as broker:
        yield broker, {name: f"{name.split()[0]}://127.0.0.1:{port}" for name, port in ports.items()}, folder


@pytest.mark.parametrize(
    ("scheme", "version"), [("mqtts", "5"), ("mqtts", "3.1.1"), ("ws", "3.1.1"), ("wss", "5")]
)
async def test_solutions_come_over_each_transport(secured, scheme, version):
    broker, urls, folder = secured
    files = {"ca_file": f"{folder}/ca.pem", "cert_file": f"{folder}/client.pem"} if scheme != "ws" else {}
    name, sent = scheme + version, gnss(60)

    def exchange():
        with Collector(broker.url) as client:
            for payload in sent:
                client.publish(f"lsq/{name}/in", payload, wait=False)
            return wait_for_states(client, name, len(sent) - 1)

    async with Service(ServiceConfig(broker=urls[scheme], mqtt_version=version, **files)):
        assert await asyncio.to_thread(exchange) == undisturbed(name, sent)


@pytest.mark.parametrize(
    ("listener", "files", "cause"),
    [
        ("mqtts", {"cert_file": "client.pem"}, "CERTIFICATE_VERIFY_FAILED"),
        ("mqtts", {"ca_file": "stranger.pem", "cert_file": "client.pem"}, "CERTIFICATE_VERIFY_FAILED"),
        ("mqtts elsewhere", {"ca_file": "ca.pem"}, "mismatch"),
        ("mqtts", {"ca_file": "ca.pem"}, "no broker at"),  # it wants a client certificate
    ],
)
async def test_a_certificate_that_is_wrong_or_missing_gives_no_connection(
    secured, caplog, listener, files, cause
):
    _, urls, folder = secured
    service = Service(ServiceConfig(broker=urls[listener], **{k: f"{folder}/{v}" for k, v in files.items()}))
    running = asyncio.create_task(service.run())
    await asyncio.to_thread(wait_until, lambda: cause in caplog.text)
    service.stop()
    await running
    assert not service.ready.is_set()


@pytest.fixture
def shipped(tmp_path):
    """Mosquitto under configs/mosquitto.conf, with only its folders and its port changed."""
    (tmp_path / "passwd").touch(mode=0o600)
    for user in ("lsq-service", "lsq-viewer", "lsq-operator", "lsq-orbits", "rover"):
        subprocess.run([program("mosquitto_passwd"), "-b", tmp_path / "passwd", user, PASSWORD], check=True)
    broker = Mosquitto(tmp_path)
    text = (
        (ROOT / "configs" / "mosquitto.conf").read_text().replace("listener 1883", f"listener {broker.port}")
    )
    text = text.replace("/etc/mosquitto/mosquitto.acl", str(ROOT / "configs" / "mosquitto.acl"))
    user_line = broker.config.read_text().splitlines()[0]
    broker.config.write_text(
        user_line + "\n" + re.sub("/etc/mosquitto|/var/lib/mosquitto", str(tmp_path), text)
    )
    with broker:
        yield broker


def test_the_shipped_acl_lets_each_user_do_its_own_job_only(shipped, tmp_path):
    def user(name):
        return Collector(shipped.url, username=name, password=PASSWORD)

    (tmp_path / "password").write_text(PASSWORD + "\r\n", encoding="utf-8-sig")
    config = tmp_path / "service.toml"
    config.write_text(
        f'[service]\nusername = "lsq-service"\npassword_file = "{tmp_path}/password"\nlog_level = "debug"'
    )
    orbits, *epochs = gnss(4)
    with (
        Serve(shipped.url, "--config", config) as service,
        user("lsq-viewer") as viewer,
        user("lsq-operator") as operator,
        user("lsq-orbits") as source,
        user("rover") as rover,
    ):
        source.publish("lsq/_ephemeris", orbits)
        rover.publish("lsq/other/in", FIRST)
        rover.publish("lsq/rover/state", b"{}")
        rover.publish("lsq/rover/command", b"reset")
        viewer.publish("lsq/rover/in", linear(1)[0])
        for epoch in epochs:
            rover.publish("lsq/rover/in", epoch)
        assert wait_for_states(rover, "rover", len(epochs)) == undisturbed("rover", [orbits, *epochs])
        operator.publish("lsq/rover/command", b"reset")
        assert wait_for_event(viewer, "rover", "reset")["epoch"] == len(epochs)
        assert not viewer.payloads("lsq/other/state")
        assert "spaces" not in service.log
        assert "refuses" not in service.log


def test_a_wrong_password_is_reported_and_not_logged(shipped):
    secrets = {USERNAME_VARIABLE: "lsq-service", PASSWORD_VARIABLE: "hunter2"}
    with Serve(shipped.url, env=secrets, wait=False) as service:
        service.wait_for_log("Not authorized")
        assert service.stop() == 0
        assert "hunter2" not in service.log


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("MQTTS://me:p%40ss@Example.org", "mqtts://example.org:8883"),
        ("ws://[::1]:9001/mqtt", "ws://[::1]:9001/mqtt"),
    ],
)
def test_an_address_is_shown_without_credentials(url, shown):
    address = BrokerAddress.parse(url)
    assert str(address) == shown
    assert "p@ss" not in repr(address)
    assert client_options(url)["password"] == ("p@ss" if "@" in url else None)


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        ("mqtt://host:port", {}, "bad host or port"),
        ("mqtt://", {}, "not understood"),
        ("mqtt://host", {"ca_file": "ca.pem"}, "not encrypted"),
        ("mqtts://host", {"ca_file": "absent.pem"}, "absent.pem"),
        ("mqtts://host", {"cert_file": __file__}, "PEM"),
        ("mqtt://host", {"username": "me", "password_file": "absent"}, "absent"),
        ("mqtt://:secret@host", {}, "needs a user"),
    ],
)
def test_bad_settings_name_their_cause(url, settings, cause):
    with pytest.raises(InputError, match=cause):
        client_options(url, ServiceConfig(**settings))
