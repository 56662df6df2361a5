"""docker-compose.yml with no Docker engine: its schema, and its own commands and variables as local processes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
import yaml

from service.settings import Settings
from tests.deployment.service import COUNTS, ROOT, Process, Service, User
from tests.deployment.stack import free_port, postgres_program, wait_until

COMPOSE = ROOT / "docker-compose.yml"
NO_COMPILING = {"CUTLINE_COMPILE_AT_START": "false"}
SECRETS = {"POSTGRES_PASSWORD": "for-postgres", "REDIS_PASSWORD": "for-redis", "CUTLINE_API_KEY": "for-the-api"}


def test_no_secret_has_a_default_and_the_image_is_not_root():
    for name in SECRETS:
        assert set(re.findall(rf"\$\{{{name}(..)", COMPOSE.read_text())) == {":?"}
    assert re.findall(r"^USER (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE) == ["10001"]


def test_every_setting_reaches_the_containers():
    passed = yaml.safe_load(COMPOSE.read_text())["x-cutline"]["environment"]
    assert {f"CUTLINE_{name.upper()}" for name in Settings.model_fields} - set(passed) == {"CUTLINE_PARENT_PID"}


@pytest.mark.servers
def test_the_file_fits_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def localised(folder, ports):
    """The services, with only addresses and mount points changed."""
    text = re.sub(r"\$\{(\w+):([?-])([^}]*)\}", lambda m: SECRETS[m[1]] if m[2] == "?" else m[3], COMPOSE.read_text())
    text = re.sub(r"\b(5432|6379|8000)\b", lambda port: str(ports[port[1]]), text)
    text = re.sub(r"@(postgres|redis):", "@127.0.0.1:", text).replace("0.0.0.0", "127.0.0.1")
    return yaml.safe_load(text.replace(" /data/", f" {folder}/"))["services"]


@pytest.mark.servers
def test_its_commands_and_health_checks_run_a_job(stack, tmp_path):
    ports = {"5432": stack.postgres.port, "6379": free_port(), "8000": free_port()}
    services = localised(tmp_path, ports)
    programs = [tmp_path, Path(postgres_program("pg_isready")).parent, Path(sys.executable).parent, os.environ["PATH"]]
    (tmp_path / "cutline").write_text(f'#!/bin/sh\nexec {sys.executable} -m cutline "$@"\n')
    (tmp_path / "cutline").chmod(0o700)

    def environment(name):
        given = {key: value for key, value in services[name]["environment"].items() if value is not None}
        return {"PATH": os.pathsep.join(map(str, programs)), "PYTHONPATH": str(ROOT), **given} | NO_COMPILING

    def healthy(name):
        kind, *check = services[name]["healthcheck"]["test"]
        shell = kind == "CMD-SHELL"
        return subprocess.run(check, shell=shell, env=environment(name), capture_output=True).returncode == 0

    def start(name, *more):
        assert not healthy(name)
        local.processes.append(
            Process([*services[name]["command"], *more], environment(name), tmp_path / f"{name}.log")
        )
        wait_until(lambda: healthy(name), f"{name} to be healthy")

    with psycopg.connect(stack.postgres.url("postgres"), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {environment('postgres')['POSTGRES_DB']}")
    with Service(tmp_path, {}) as local:
        assert healthy("postgres")
        start("redis", "--bind", "127.0.0.1")
        subprocess.run(services["migrate"]["command"], env=environment("migrate"), check=True)
        start("worker")
        start("api")
        user = User(f"http://127.0.0.1:{ports['8000']}", SECRETS["CUTLINE_API_KEY"])
        estimates = user.result(user.submit("matched-pairs", COUNTS))["estimates"]
        assert next(row["estimate"] for row in estimates if row["term"] == "attributable_effect") == 814 - 690
