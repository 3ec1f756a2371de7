import pytest


@pytest.fixture(autouse=True)
def always_encode(monkeypatch):
    """These tests are of the writers, so an unchanged file must not just be copied."""
    monkeypatch.setattr("dictrestore.batch.job.can_copy", lambda *_: False, raising=False)
