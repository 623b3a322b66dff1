"""Tells from a request's token who is calling."""

from dataclasses import dataclass

from strainwatch.store import access
from strainwatch.store.database import Database


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    role: str


class Keyring:
    """The API tokens that the service accepts, both built in and stored."""

    def __init__(self, database: Database, *, admin_token: str | None, run_token: str) -> None:
        self._database = database
        self._has_admin = bool(admin_token)
        self._built_in = {
            access.digest(token.encode(errors="surrogateescape")): Caller(name, "admin")
            for name, token in (("admin", admin_token), ("cli", run_token))
            if token
        }
        self._ever_made = False
        self._stored: dict[str, Caller] = {}
        self.refresh()

    @property
    def required(self) -> bool:
        """Say whether callers need a token. They do once any token has been made."""
        return self._has_admin or self._ever_made

    @property
    def has_token(self) -> bool:
        """Say whether any user holds a valid token."""
        return self._has_admin or bool(self._stored)

    def refresh(self) -> dict[str, Caller]:
        """Read the stored tokens, and return the active ones by digest."""
        with self._database.read() as connection:
            tokens = access.all_tokens(connection)
        if tokens:
            self._ever_made = True
        stored = {t.digest: Caller(t.name, t.role) for t in tokens if t.revoked_us is None}
        self._stored = stored
        return stored

    def identify(self, authorization: str, *, fresh: bool) -> Caller | None:
        """Return the caller that an Authorization header names, or None if it is not accepted.

        With `fresh`, this reads the database and may block.
        """
        scheme, _, token = authorization.encode("latin-1").partition(b" ")
        # Digests are compared, so the time taken says nothing about a token.
        digest = access.digest(token.strip()) if scheme.lower() == b"bearer" else ""
        if digest in self._built_in:
            return self._built_in[digest]
        stored = self.refresh() if fresh else self._stored
        return stored.get(digest) if self.required else Caller("local", "admin")
