"""ACLs, on a broker that has an authorizer."""

import re
from contextlib import contextmanager

from kafka.admin import ACL, ACLFilter, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.admin import ACLResourcePatternType as Pattern

AUTHORIZER = {"authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer"}


def acl(kind, name, operation, user="worker", permission="allow"):
    """A name that ends in * is a prefix."""
    pattern = Pattern.PREFIXED if name.endswith("*") else Pattern.LITERAL
    resource = ResourcePattern(ResourceType[kind.upper()], name.rstrip("*"), pattern)
    operation = ACLOperation[re.sub("(?<=.)([A-Z])", r"_\1", operation).upper()]
    return ACL(f"User:{user}", "*", operation, ACLPermissionType[permission.upper()], resource)


def add(admin, *acls):
    assert not admin.create_acls(list(acls))["failed"]


def take_away(admin, rule):
    admin.delete_acls(
        [ACLFilter(rule.principal, rule.host, rule.operation, rule.permission_type, rule.resource_pattern)]
    )


@contextmanager
def closed_to_writes(admin, topic):
    """For a broker that allows everyone where there is no ACL."""
    denial = acl("topic", topic, "Write", "ANONYMOUS", "deny")
    add(admin, acl("topic", topic, "All", "ANONYMOUS"), denial)
    yield
    take_away(admin, denial)
