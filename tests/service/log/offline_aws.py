"""Made-up AWS credentials, and no way to look for others."""

import os

import pytest

KEY_ID = "AKIAMADEUPFORTESTS00"
SECRET_KEY = "made-up-secret-key"


@pytest.fixture
def aws(monkeypatch):
    """No profile, role, container or metadata service is left to ask. Workers inherit that."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
