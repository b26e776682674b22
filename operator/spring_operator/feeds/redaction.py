"""Makes a server's words fit for tenants to read: short, and without addresses or credentials."""

import html
import re
from collections.abc import Collection

_HIDDEN = "[hidden]"
_LONGEST = 300
_MOST_READ = 4000  # characters, to bound the work on a large page
_MARKUP = re.compile(r"<(head|script|style)\b.*?(</\1>|$)|</?[a-z!][^<>]*>", re.I | re.S)
_URL = re.compile(r"\b[a-z][a-z0-9+.-]*://(?:[^\s/\"]*@)?([\w.-]*)[^\s\"]*", re.I)
_SENSITIVE = re.compile(
    r"""
      \b(bearer|basic)\s+(?!auth|token)\S+
    | (password|secret|token|key)"?\s*(=|:\s*")\s*\S+
    | \b\d{1,3}(\.\d{1,3}){3}(:\d+)?                            # IPv4
    | \[[\da-f]*:[\da-f]*:[\w:.%]*\](:\d+)?                     # IPv6
    | (?<![\w:])([\da-f]{1,4}:){7}[\da-f]{1,4} | (?<![\w:])[\da-f:]*::[\da-f:]+
    | (?<![\w.-])\w[\w-]*(\.[\w-]+)*\.[a-z][\w-]+(:\d+)?        # a domain name
    | (?<![\w-])[a-z][\w-]*:\d{2,5}\b                           # a short name with a port
    | (?<=\blookup\s)[\w.-]+                                    # in Go's DNS errors
    """,
    re.I | re.X,
)


def redacted(text: str, secrets: Collection[str]) -> str:
    """Hides the `secrets`, and whatever else looks like an address or a credential."""
    text = _without(text, secrets)[:_MOST_READ]
    if text.lstrip().startswith("<"):
        text = _without(html.unescape(_MARKUP.sub(" ", text)), secrets)
    hosts = _URL.findall(text)  # Go's errors name them again, bare
    text = _without(_SENSITIVE.sub(_HIDDEN, _URL.sub(_HIDDEN, text)), hosts)
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


def _without(text: str, words: Collection[str]) -> str:
    for word in sorted(filter(None, words), key=len, reverse=True):
        # A short secret is hidden only as a whole word, as it may be part of a harmless one.
        whole = re.escape(word) if len(word) >= 8 else rf"(?<!\w){re.escape(word)}(?!\w)"
        text = re.sub(rf"{whole}(:\d+)?", _HIDDEN, text)
    return text
