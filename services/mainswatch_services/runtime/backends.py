"""The broker and the store that the settings name, or the embedded ones."""

from pydantic import SecretStr

from mainswatch.bus import Broker, EmbeddedBroker
from mainswatch.bus.embedded import PortTaken
from mainswatch.store import EmbeddedStore, InfluxStore, Store
from mainswatch_services.runtime.settings import Settings

USUAL_BROKER_PORT = 1883
READINGS_FILE = "readings.sqlite3"


def external_broker(url: str, settings: Settings) -> Broker:
    return Broker.from_url(
        url,
        username=settings.broker_username,
        password=_revealed(settings.broker_password),
        ca_file=settings.broker_ca_file,
        cert_file=settings.broker_cert_file,
        key_file=settings.broker_key_file,
    )


def start_embedded_broker(settings: Settings) -> EmbeddedBroker:
    folder = settings.data_dir / "broker"
    if settings.broker_port is not None:
        return EmbeddedBroker(folder, settings.broker_port)
    try:
        return EmbeddedBroker(folder, USUAL_BROKER_PORT)
    except PortTaken:
        return EmbeddedBroker(folder)


def open_store(settings: Settings) -> Store:
    if not settings.store:
        return EmbeddedStore(settings.data_dir / READINGS_FILE)
    return InfluxStore(
        settings.store,
        username=settings.store_username,
        password=_revealed(settings.store_password),
        token=_revealed(settings.store_token),
        ca_file=settings.store_ca_file,
    )


def _revealed(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None
