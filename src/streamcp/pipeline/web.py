"""One HTTP exchange, within a deadline, whose failures never quote the URL: it may be a secret."""

from __future__ import annotations

import base64
import contextlib
import datetime as dt
import email.utils
import ipaddress
import os
import re
import time
import urllib.parse
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from streamcp._version import __version__
from streamcp.errors import SettingError
from streamcp.io.cells.text import printable

if TYPE_CHECKING:
    import ssl

LONGEST_RETRY_AFTER = 3600.0

_QUOTED = 400  # characters of an answer
_OF_A_REFUSAL = 1 << 16  # bytes that are read
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):\s*(.*?)\s*", re.ASCII)


class NoAnswer(Exception):
    """The server could not be reached, or did not answer in time."""


@dataclass(frozen=True, slots=True)
class Answer:
    """A server's final answer. The names of its `headers` are in lower case."""

    status: int
    headers: Mapping[str, str]
    body: bytes


@dataclass(frozen=True, slots=True)
class Access:
    """What a server wants to see: `headers` as "Name: value", and the paths of some files."""

    headers: tuple[str, ...] = ()
    token_file: str | None = None
    cert: str | None = None
    key: str | None = None
    ca: str | None = None


def secret(given: str, flag: str) -> str:
    """Return the text given, or for env:NAME the one in that environment variable."""
    if not given.startswith("env:"):
        return given
    name = given.removeprefix("env:")
    if not name.isidentifier():
        raise SettingError(f"{flag} env: takes the name of an environment variable, not its value")
    if not (text := os.environ.get(name, "").strip()):
        raise SettingError(f"{flag} {given}: that environment variable is empty; set it")
    return text


def excerpt(text: str, secrets: Iterable[str]) -> str:
    """Return a server's words in short, without markup, links or any part of the `secrets`.

    A chain of errors ends with its cause, so it is the middle that is left out.
    """
    text = re.sub(r"(?is)<(script|style)\b.*?</\1>|<[/!a-z][^<>]*>", " ", text[:_OF_A_REFUSAL])
    text = re.sub(r"\b\w{1,20}://\S+", "...", text)
    spellings = [spell(each) for each in secrets for spell in (str, urllib.parse.unquote)]
    parts = {part for each in spellings for part in re.split(r"[/?&=:@#, ]", each)}
    for part in sorted({*parts, *spellings}, key=len, reverse=True):
        text = re.sub(re.escape(part), "...", text, flags=re.I) if len(part) > 3 else text
    text = printable(" ".join(text.split()))
    start = _QUOTED // 4
    return text if len(text) <= _QUOTED else f"{text[:start]} ... {text[start - _QUOTED :]}"


def retry_after(header: str) -> float:
    """Read a Retry-After header, in seconds or as a date, and return the seconds to wait."""
    try:
        seconds = float(header)
    except ValueError:
        seconds = (_date_in(header) or 0.0) - time.time()
    return min(seconds, LONGEST_RETRY_AFTER) if seconds > 0 else 0.0


def _date_in(header: str) -> float | None:
    try:
        when = email.utils.parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    return when.replace(tzinfo=when.tzinfo or dt.UTC).timestamp()


class Server:
    """The server at the http or https URL that was given to `flag`.

    A user and password in the URL become basic authentication. Failing that they come from the
    environment, as PREFIX_USERNAME and PREFIX_PASSWORD or as a bearer's PREFIX_TOKEN. What
    `access` says comes before either.

    By its last answer, the server's clock is ahead of ours by between the two seconds of `ahead`.
    """

    def __init__(
        self,
        given: str,
        flag: str,
        timeout: float,
        prefix: str | None = None,
        access: Access | None = None,
    ) -> None:
        url = secret(given, flag)
        try:
            parts = urllib.parse.urlsplit(url)
            host = parts.netloc.rpartition("@")[2].encode("idna").decode()
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or any(char.isspace() for char in host):
            raise SettingError(f"{flag} takes an http:// or https:// URL, or env:NAME")
        self.parts = parts._replace(netloc=host, fragment="")
        self.timeout = timeout
        self.ahead = (0.0, 0.0)
        self._flag = flag
        self._access = access = access or Access()
        self._headers = {"user-agent": f"streamcp/{__version__}", "accept-encoding": "identity"}
        self._secrets = {"" if prefix else parts.path, parts.query}
        self._tls: ssl.SSLContext | None = None
        self._log_in(parts, prefix)
        for header in access.headers:
            self._add_header(header)
        if access.key and not access.cert:
            raise SettingError(f"{flag}-key needs {flag}-cert")
        try:  # a wrong path shows now, not at the first alarm
            self._bearer()
            if access.cert or access.ca:
                self._context()
        except NoAnswer as failure:
            raise SettingError(str(failure)) from None

    @property
    def skew(self) -> float:
        """The seconds by which the server's clock is surely ahead, or behind if negative."""
        least, most = self.ahead
        return max(least, min(most, 0.0))

    def exchange(
        self,
        path: str = "",
        query: str = "",
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        most: int = 0,
    ) -> Answer:
        """Ask below the URL. Read up to `most` bytes of a success, and the start of a refusal."""
        import asyncio

        parts = self.parts
        if path:
            joined = "&".join(filter(None, (parts.query, query)))
            above = re.sub(r"/api/v\d/\w+$", "", parts.path.rstrip("/"))
            parts = parts._replace(path=above + path, query=joined)
        own = {name.lower(): text for name, text in (headers or {}).items()}
        asking = self._ask(parts.geturl(), body, self._headers | self._bearer() | own, most)
        # Only httpx2's asynchronous client can be cut off, however busily an answer trickles.
        # asyncio.run would go on to wait for a look-up of the host's name.
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            try:
                return loop.run_until_complete(asyncio.wait_for(asking, self.timeout))
            except TimeoutError:
                raise NoAnswer(f"no answer within {self.timeout:g} s") from None
            finally:
                loop.run_until_complete(loop.shutdown_asyncgens())

    def describe(self, answer: Answer) -> str:
        """Say how a request was refused."""
        if 300 <= answer.status < 400:
            return f"answered {answer.status} (a redirect: give the final URL)"
        words = self.quote(answer.body.decode(errors="replace"))
        return f"answered {answer.status}" + (f' "{words}"' if words else "")

    def quote(self, text: str) -> str:
        """Return what may be shown of the server's words."""
        return excerpt(text, filter(None, self._secrets))

    async def _ask(
        self, url: str, body: bytes | None, headers: dict[str, str], most: int
    ) -> Answer:
        import httpx2

        method, content, asked = "GET" if body is None else "POST", bytearray(), time.time()
        direct = is_loopback(self.parts.hostname or "")  # a proxy would take it for itself
        try:
            # A redirect is not followed: it would take a password to another host.
            async with (
                httpx2.AsyncClient(
                    verify=self._context(), timeout=None, trust_env=not direct
                ) as client,
                client.stream(method, url, content=body, headers=headers) as reply,
            ):
                if (clock := _date_in(reply.headers.get("date", ""))) is not None:
                    self.ahead = clock - time.time(), clock + 1 - asked  # it has whole seconds
                most = most if reply.is_success else _OF_A_REFUSAL
                with contextlib.suppress(*() if reply.is_success else (httpx2.HTTPError,)):
                    pieces = reply.aiter_raw()
                    while len(content) < most and (piece := await anext(pieces, b"")):
                        content += piece
                return Answer(reply.status_code, dict(reply.headers), bytes(content[:most]))
        except ImportError:
            raise NoAnswer(
                "the environment names a SOCKS proxy, which needs pip install 'httpx2[socks]'; or "
                "unset ALL_PROXY, HTTP_PROXY and HTTPS_PROXY"
            ) from None
        except (httpx2.HTTPError, httpx2.InvalidURL, OSError, ValueError) as error:
            raise NoAnswer(_cause_of(error) + ("" if direct else self._proxy_note())) from None

    def _proxy_note(self) -> str:
        """Name the variable, and not the proxy, whose URL may hold a password."""
        from urllib.request import getproxies, proxy_bypass

        proxied = () if proxy_bypass(self.parts.netloc) else (self.parts.scheme, "all")
        scheme = next(filter(getproxies().get, proxied), None)
        return f", through the proxy in {scheme.upper()}_PROXY" if scheme else ""

    def _log_in(self, parts: urllib.parse.SplitResult, prefix: str | None) -> None:
        user, password, token = (
            os.environ.get(f"{prefix}_{name}", "").strip() if prefix else ""
            for name in ("USERNAME", "PASSWORD", "TOKEN")
        )
        if parts.username is not None:
            user, password = map(urllib.parse.unquote, (parts.username, parts.password or ""))
        if user or parts.username is not None:
            token = base64.b64encode(f"{user}:{password}".encode(errors="replace")).decode()
            self._headers["authorization"] = f"Basic {token}"
        elif token:
            if not _is_one_line(token):
                raise SettingError(f"{prefix}_TOKEN must be one line of ASCII")
            self._headers["authorization"] = f"Bearer {token}"
        self._secrets |= {password, token}

    def _add_header(self, header: str) -> None:
        flag = f"{self._flag}-header"
        match = _HEADER.fullmatch(secret(header, flag))
        if match is None or not _is_one_line(text := secret(match[2], flag)):
            raise SettingError(f"{flag} takes 'Name: value' or 'Name: env:NAME', in ASCII")
        self._headers[match[1].lower()] = text
        self._secrets.add(text)

    def _bearer(self) -> dict[str, str]:
        """Read the token for each exchange, since Kubernetes rotates it."""
        if (path := self._access.token_file) is None:
            return {}
        try:
            token = Path(path).read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise NoAnswer(f"{self._flag}-token-file {path}: {error.strerror}") from None
        if not _is_one_line(token):
            raise NoAnswer(f"{self._flag}-token-file {path} must hold one line of ASCII")
        self._secrets = self._secrets | {token}
        return {"authorization": f"Bearer {token}"}

    def _context(self) -> ssl.SSLContext:
        """Certificates rotate too, but the system's authorities are slow to load."""
        import ssl

        access, flag = self._access, f"{self._flag}-ca {self._access.ca}"
        try:
            if self._tls is None or access.ca:
                needed = self.parts.scheme == "https" or access.ca
                bare = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                self._tls = ssl.create_default_context(cafile=access.ca) if needed else bare
                # From 3.13 on, Python wants extensions that few private authorities have, and
                # that neither curl nor Prometheus asks for.
                self._tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if access.cert:
                flag = f"{self._flag}-cert {access.cert} or its key"
                self._tls.load_cert_chain(access.cert, access.key, password="")
        except OSError as error:
            why = "not in PEM, or encrypted" if isinstance(error, ssl.SSLError) else error.strerror
            raise NoAnswer(f"cannot load {flag}: {why}") from None
        return self._tls


def is_loopback(host: str) -> bool:
    """Whether a host is this machine, by a name that no other can reach it under."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _is_one_line(text: str) -> bool:
    return bool(text) and text.isascii() and text.isprintable()


def _cause_of(error: BaseException) -> str:
    """Name the system's error behind a failure. Full texts are avoided: they may name the host."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, BaseExceptionGroup):
            cause = cause.exceptions[0]
        if isinstance(cause, OSError):
            if reason := getattr(cause, "reason", None):  # of TLS
                detail = getattr(cause, "verify_message", None) or ""
                return str(reason) + f": {detail.partition(', ')[0]}" * bool(detail)
            if cause.errno and not hasattr(cause, "reason"):
                return os.strerror(cause.errno) if cause.errno > 0 else str(cause.strerror)
        cause = cause.__cause__ or cause.__context__
    return type(error).__name__
