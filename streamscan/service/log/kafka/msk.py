"""Tokens for Amazon MSK: each is a request to connect, signed with the AWS credentials at hand."""

from __future__ import annotations

import time

from streamscan.base.errors import InputError
from streamscan.config.kafka import KafkaSettings
from streamscan.service.log.kafka.tokens import IssuerDown, Token

_LONGEST_SECONDS = 300
"""A token claims 15 minutes, but is no good once the temporary credentials that signed it have expired."""
_PASSING_CODES = {"Throttling", "ThrottlingException", "RequestLimitExceeded", "IDPCommunicationError"}


class MskSigner:
    """Finds credentials where every AWS client does: the environment, a profile, or the role of the host."""

    def __init__(self, settings: KafkaSettings) -> None:
        try:
            from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
        except ImportError:
            raise InputError(
                'kafka.sasl = "AWS_MSK_IAM" needs the extra `msk`: '
                "run pip install '.[msk]' in streamscan's source, or pip install aws-msk-iam-sasl-signer-python"
            ) from None
        self._sign, self._region = generate_auth_token, settings.aws_region

    def issue(self) -> Token:
        try:
            text, expiry_ms = self._sign(self._region)
        except Exception as error:
            raise _explained(error) from None
        return Token(text, min(expiry_ms / 1000 - time.time(), _LONGEST_SECONDS))


def _explained(error: Exception) -> IssuerDown | InputError:
    """Gives only the kind of an error, since its text can quote a credential helper's output."""
    from botocore import exceptions as aws

    kind = type(error).__name__
    may_pass = isinstance(error, aws.ConnectionError | aws.HTTPClientError | aws.CredentialRetrievalError)
    if isinstance(error, aws.ClientError):
        kind = error.response.get("Error", {}).get("Code", kind)
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        may_pass = status >= 500 or kind in _PASSING_CODES
    if may_pass:
        return IssuerDown(f"cannot get AWS credentials for now ({kind})")
    # The signer does not check that it found any, and trips over None.
    reason = "none were found" if isinstance(error, AttributeError) else kind
    return InputError(
        f'kafka.sasl = "AWS_MSK_IAM" has no AWS credentials ({reason}); give the host or pod a role, '
        "or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    )
