"""The script with which a page renews itself, and keeps what its reader has opened and reached."""

from __future__ import annotations

import base64
import hashlib

SCRIPT = """
async function renew() {
  const notice = document.getElementById("stale");
  try {
    const answer = await fetch(location.href, {signal: AbortSignal.timeout(30000)});
    if (!answer.ok) throw new Error(answer.status);
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (document.activeElement.matches("input") || !getSelection().isCollapsed) return;
    const kept = [...document.querySelectorAll("[id]")].filter(e => fresh.getElementById(e.id));
    const places = kept.map(e => [e.id, e.open, e.scrollTop, e.getBoundingClientRect().top]);
    const anchor = scrollY > 0 && places.findLast(p => p[0] != "stale" && p[3] < innerHeight / 2);
    document.body.replaceChildren(...fresh.body.childNodes);
    for (const [id, open, scrollTop] of places) {
      Object.assign(document.getElementById(id), {open, scrollTop});
    }
    if (anchor) {
      scrollBy(0, document.getElementById(anchor[0]).getBoundingClientRect().top - anchor[3]);
    }
  } catch {
    notice.hidden = false;
  }
}
setInterval(renew, 1000 * document.currentScript.dataset.seconds);
"""

_HASH = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()

ALLOWED = f"script-src 'sha256-{_HASH}'; connect-src 'self'"
"""Lets a browser run this script and no other, and lets it ask only the page's own server."""

NOTICE = '<p id="stale" class="warnings" hidden>No answer from streamcp: this page is old.</p>'
