"""Everything that an operator can set. Each field is the variable `CUTLINE_<NAME>`."""

import os
import re
import ssl
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, FilePath, PositiveFloat, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from service.errors import Misconfigured


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CUTLINE_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(Path(".cutline"), validate_default=True)
    database_url: str | None = Field(None, pattern=r"^(sqlite|postgres|postgresql)(\+\w+)?://")
    broker_url: str | None = Field(None, pattern=r"^rediss?://")
    storage_url: str | None = None
    api_key: SecretStr | None = None
    ca_file: FilePath | None = None

    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*/?$")
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = ()

    max_upload_bytes: PositiveInt = 2**30
    max_unpacked_bytes: PositiveInt = 4 * 2**30
    max_rows: PositiveInt = 20_000_000
    max_columns: PositiveInt = 5_000
    max_json_bytes: PositiveInt = 10_000_000
    max_json_depth: PositiveInt = 32
    max_replications: PositiveInt = 10_000
    max_requests_per_minute: PositiveInt = 6_000
    max_waiting_jobs: PositiveInt = 1_000
    max_open_requests: PositiveInt = 500
    max_silence_seconds: PositiveFloat = 30
    max_request_seconds: PositiveFloat = 2_400
    max_request_memory_bytes: PositiveInt = 4 * 2**30
    max_job_seconds: PositiveFloat = 7_200
    max_job_memory_bytes: PositiveInt | None = None

    helper_processes: PositiveInt = 4
    compile_at_start: bool = True
    lease_seconds: PositiveFloat = 30
    sweep_seconds: PositiveFloat = 3
    retention_days: PositiveFloat | None = Field(None, le=36_500)
    webhook_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    parent_pid: int | None = None

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().resolve()

    @field_validator("webhook_hosts", "cors_origins", "trusted_proxies", mode="before")
    @classmethod
    def _comma_separated(cls, hosts: Any) -> Any:
        return tuple(hosts.lower().replace(",", " ").split()) if isinstance(hosts, str) else hosts

    @field_validator("ca_file")
    @classmethod
    def _holds_certificates(cls, file: Path | None) -> Path | None:
        try:
            if file:
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)
        except OSError:
            raise ValueError("the file must be readable, and hold certificates as PEM text") from None
        return file and file.resolve()

    @field_validator("root_path")
    @classmethod
    def _without_last_slash(cls, prefix: str) -> str:
        return prefix.rstrip("/")

    @field_validator("cors_origins")
    @classmethod
    def _origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"\*|https?://[^/*]+/?", origin) for origin in origins):
            raise ValueError("write each origin like https://tools.district.example, with no path")
        return tuple(origin.rstrip("/") for origin in origins)

    @field_validator("trusted_proxies")
    @classmethod
    def _addresses(cls, proxies: tuple[str, ...]) -> tuple[str, ...]:
        try:
            return tuple(proxy if proxy == "*" else str(ip_network(proxy, strict=False)) for proxy in proxies)
        except ValueError:
            raise ValueError("give addresses or networks, such as 127.0.0.1 or 10.0.0.0/8, and no host names") from None

    def in_data_dir(self, name: str) -> Path:
        """A path in the data folder, which is made on first use for its owner alone."""
        try:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise Misconfigured(
                f"The data folder {self.data_dir} cannot be made: {error.strerror}. Set CUTLINE_DATA_DIR."
            ) from error
        return self.data_dir / name

    def require_writable(self) -> None:
        """Refuse a data folder in which this process can make no file."""
        if not os.access(self.in_data_dir("."), os.W_OK | os.X_OK):
            raise Misconfigured(
                f"The data folder {self.data_dir} is read-only to this user. Make it writable, or set CUTLINE_DATA_DIR."
            )


def read_settings() -> Settings:
    """Read the settings from the environment, or raise `Misconfigured` with the variables at fault."""
    try:
        return Settings()
    except ValidationError as invalid:
        # The values stay out of the message: a URL may hold a password.
        faults = [
            f"CUTLINE_{str(error['loc'][0]).upper()}: {error['msg'].removeprefix('Value error, ')}."
            for error in invalid.errors()
        ]
        raise Misconfigured(" ".join(faults)) from None
