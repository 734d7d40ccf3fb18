"""Every Ray that we start asks for a token that is not blank."""

import os
from unittest import mock

import pytest

from pipeline.errors import UsageError
from pipeline.graph import authentication


@pytest.fixture(autouse=True)
def careless_environment(tmp_path):
    variables = {"RAY_AUTH_MODE": "disabled", "RAY_AUTH_TOKEN": " \n", "RAY_AUTH_TOKEN_PATH": ""}
    with mock.patch.dict(os.environ, variables, HOME=str(tmp_path)):
        yield


def test_a_run_makes_its_own_token():
    authentication.use_token_of_this_run()
    assert os.environ["RAY_AUTH_MODE"] == "token" and len(os.environ["RAY_AUTH_TOKEN"]) == 64


def test_a_node_looks_for_its_token_in_rays_order(tmp_path):
    def token_found(variable=""):
        os.environ["RAY_AUTH_TOKEN"] = variable
        authentication.use_shared_token()
        assert os.environ["RAY_AUTH_MODE"] == "token"
        return os.environ["RAY_AUTH_TOKEN"]

    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray/auth_token").write_text("at home\n")
    assert token_found() == "at home"
    (tmp_path / "token").write_text("named\n")
    os.environ["RAY_AUTH_TOKEN_PATH"] = str(tmp_path / "token")
    assert token_found() == "named"
    assert token_found("given") == "given"


def test_a_node_refuses_a_token_file_that_is_missing_or_blank(tmp_path):
    os.environ["RAY_AUTH_TOKEN_PATH"] = str(tmp_path / "token")
    with pytest.raises(UsageError, match="cannot read RAY_AUTH_TOKEN_PATH"):
        authentication.use_shared_token()
    (tmp_path / "token").write_text("\n")
    with pytest.raises(UsageError, match="needs a secret"):
        authentication.use_shared_token()
