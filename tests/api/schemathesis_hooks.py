"""Tells schemathesis the two rules that a schema cannot state."""

import schemathesis
from schemathesis.openapi.checks import RejectedPositiveData

RULES = ("cursor: it is damaged, or of another query", "to: it is earlier than from")


@schemathesis.hook
def filter_failure(context, failure, case, response):
    """A cursor must be one that the server gave, and a range must not run backwards. Every other failure counts."""
    if not isinstance(failure, RejectedPositiveData) or response.status_code != 400:
        return True
    return not response.json()["error"].startswith(RULES)
