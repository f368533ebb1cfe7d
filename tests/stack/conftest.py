import re
import shutil
import subprocess

import pytest
import yaml

from tests.harness.processes import ROOT


@pytest.fixture
def checkout(tmp_path):
    """A copy of the stack's files, after `sh deploy/setup.sh`."""
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")

    class Checkout:
        root = tmp_path

        def setup(self, *rig_files):
            subprocess.run(["sh", tmp_path / "deploy/setup.sh", *rig_files], check=True, capture_output=True)

        @property
        def env(self):
            return dict(re.findall(r'(?m)^(\w+)="?(.*?)"?$', (tmp_path / ".env").read_text()))

        @property
        def services(self):
            """Interpolated as Compose does."""

            def value(match):
                name, operator, fallback = match.groups()
                if name is None:
                    return "$"
                assert self.env.get(name) or operator == "-", f"{name} is not set"
                return self.env.get(name) or fallback

            return yaml.safe_load(
                re.sub(r"\$\$|\$\{(\w+)(?::([-?])([^}]*))?\}", value, (ROOT / "docker-compose.yml").read_text())
            )["services"]

    (made := Checkout()).setup()
    return made
