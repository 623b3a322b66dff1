"""HTTP tokens and the embedded broker's logins. Only hashes of their secrets are stored."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import bcrypt
import orjson
from sqlalchemy import Connection, Table, delete, insert, select, update

from strainwatch.errors import ConflictError, NotFoundError, UserError
from strainwatch.store import audit
from strainwatch.store.schema import logins, tokens
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE

_KINDS = {tokens: "token", logins: "login"}
# The audit log's built-in actors, and the embedded broker's built-in users.
_RESERVED = {tokens: ("admin", "cli", "local"), logins: ("anonymous", "strainwatch")}
# Passwords are 192 random bits, so a high cost would only slow a fleet's reconnection.
_BCRYPT_COST = 4


@dataclass(frozen=True, slots=True)
class Token:
    """An HTTP token, of which only the hash is known."""

    name: str
    digest: str = field(repr=False)
    role: str
    created_us: int
    revoked_us: int | None


@dataclass(frozen=True, slots=True)
class Login:
    """A user of the embedded broker."""

    name: str
    password_hash: str = field(repr=False)
    topics: tuple[str, ...]
    """The MQTT topic filters under which it may publish."""
    created_us: int
    revoked_us: int | None


def new_token() -> str:
    return f"sw_{secrets.token_urlsafe(32)}"


def digest(token: bytes) -> str:
    """Return the hash under which a token is stored."""
    return hashlib.sha256(token).hexdigest()


def all_tokens(connection: Connection) -> list[Token]:
    """Return every token, revoked ones too."""
    return [Token(*row) for row in connection.execute(select(tokens).order_by(tokens.c.name))]


def all_logins(connection: Connection) -> list[Login]:
    """Return every login, revoked ones too."""
    rows = connection.execute(select(logins).order_by(logins.c.name))
    return [
        Login(name, hashed, tuple(orjson.loads(topics)), created_us, revoked_us)
        for name, hashed, topics, created_us, revoked_us in rows
    ]


def create_token(connection: Connection, now_us: int, actor: str, name: str, role: str) -> str:
    """Create a token and return it. Only its hash is stored, so it cannot be shown again."""
    token = new_token()
    _add(connection, tokens, name, digest=digest(token.encode()), role=role, created_us=now_us)
    audit.add(connection, now_us, actor, "token.created", name=name, role=role)
    return token


def create_login(
    connection: Connection, now_us: int, actor: str, name: str, topics: Sequence[str]
) -> str:
    """Create a login and return its password, which cannot be shown again."""
    password = secrets.token_hex(24)
    hashed = bcrypt.hashpw(password.encode(), bcrypt.gensalt(_BCRYPT_COST)).decode()
    listed = orjson.dumps(topics).decode()
    _add(connection, logins, name, password_hash=hashed, topics=listed, created_us=now_us)
    audit.add(connection, now_us, actor, "login.created", name=name, topics=topics)
    return password


def revoke_token(connection: Connection, now_us: int, actor: str, name: str) -> None:
    _revoke(connection, tokens, now_us, actor, name)


def revoke_login(connection: Connection, now_us: int, actor: str, name: str) -> None:
    _revoke(connection, logins, now_us, actor, name)


def _add(connection: Connection, table: Table, name: str, **values: Any) -> None:
    """Insert a token or login, in place of a revoked one of the same name."""
    kind, named = _KINDS[table], table.c.name == name
    if not re.fullmatch(NAME_PATTERN, name):
        raise UserError(f"{name!r} cannot name a {kind}: {NAME_RULE}")
    if name in _RESERVED[table]:
        raise UserError(f"Strainwatch itself uses the {kind} name {name!r}; choose another")
    connection.execute(delete(table).where(named, table.c.revoked_us.is_not(None)))
    if connection.scalar(select(table.c.name).where(named)):
        raise ConflictError(f"the {kind} {name!r} exists; revoke it first, or choose another name")
    connection.execute(insert(table).values(name=name, **values))


def _revoke(connection: Connection, table: Table, now_us: int, actor: str, name: str) -> None:
    kind = _KINDS[table]
    active = update(table).where(table.c.name == name, table.c.revoked_us.is_(None))
    if not connection.execute(active.values(revoked_us=now_us)).rowcount:
        # The name is not repeated: it may be the secret, pasted by mistake.
        raise NotFoundError(f"no active {kind} has that name; see `strainwatch {kind} list`")
    audit.add(connection, now_us, actor, f"{kind}.revoked", name=name)
